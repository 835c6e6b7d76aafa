/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/directory.h"

#include <ctype.h>
#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "base/cleanup.h"
#include "base/hash.h"
#include "base/paths.h"
#include "store/record.h"
#include "store/store.h"

#define RECORDS	   "calls"
#define DRAINING   "draining"
#define UNFINISHED ".new"
#define PAGE	   4096

/* Whoever can write there decides where media goes, and whoever can read has the keys. */
static int open_records(struct directory *directory, struct error *err)
{
	struct stat status;

	if (mkdirat(directory->lock, RECORDS, 0700) && errno != EEXIST)
		return error_set(err, -errno, "cannot make %s/" RECORDS ": %m; see --run-dir",
				 directory->path);
	directory->records =
		openat(directory->lock, RECORDS, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	if (directory->records < 0 || fstat(directory->records, &status))
		return error_set(err, -errno, "cannot open %s/" RECORDS ": %m; see --run-dir",
				 directory->path);
	if (status.st_mode & 077 && fchmod(directory->records, 0700))
		return error_set(err, -errno, "cannot make %s/" RECORDS " private: %m; remove it",
				 directory->path);

	int rc = slots_open(&directory->slots, directory->records);

	snprintf(directory->slots_path, PATH_MAX, "%s/" RECORDS "/" SLOTS_FILE, directory->path);
	if (rc)
		return error_set(err, rc, "cannot open %s: %s; see --run-dir",
				 directory->slots_path, strerror(-rc));
	return 0;
}

int directory_open(struct directory *directory, const char *path, struct error *err)
{
	struct stat status;

	directory->path = path;
	directory->lock = directory->records = directory->spare = directory->slots.fd = -1;
	if (make_directories(path, 0755))
		return error_set(
			err, -errno,
			"cannot make the run directory %s: %m; see --run-dir, or for the service run systemd-tmpfiles --create latchd.conf",
			path);
	directory->lock = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (directory->lock < 0 || fstat(directory->lock, &status))
		return error_set(err, -errno, "cannot open the run directory %s: %m; see --run-dir",
				 path);
	if (flock(directory->lock, LOCK_EX | LOCK_NB)) {
		if (errno != EWOULDBLOCK)
			return error_set(err, -errno, "cannot lock the run directory %s: %m", path);
		return error_set(
			err, -EBUSY,
			"another latchd is running in %s; stop it, or give this one its own "
			"--run-dir and --pin-dir",
			path);
	}
	directory->mode = status.st_mode & 07777;
	directory->group = status.st_gid;
	directory->spare = fcntl(directory->lock, F_DUPFD_CLOEXEC, 0);
	return open_records(directory, err);
}

void directory_close(struct directory *directory)
{
	cleanup_fd(&directory->slots.fd);
	cleanup_fd(&directory->spare);
	cleanup_fd(&directory->records);
	cleanup_fd(&directory->lock);
	directory->lock = directory->records = directory->spare = directory->slots.fd = -1;
}

bool directory_is_intact(const struct directory *directory)
{
	return slots_are_intact(&directory->slots, directory->slots_path);
}

int directory_reopen(struct directory *directory, struct error *err)
{
	const mode_t mode = directory->mode;
	const gid_t group = directory->group;
	bool was_gone = access(directory->path, F_OK);

	directory_close(directory);

	int rc = directory_open(directory, directory->path, err);

	if (rc) {
		directory_close(directory);
	} else if (was_gone) {
		/* These two decide who can reach the API's socket. */
		directory->mode = mode & ~(fchown(directory->lock, -1, group) ? 070 : 0);
		directory->group = group;
		fchmod(directory->lock, directory->mode);
	}
	return rc;
}

int directory_set_draining(const struct directory *directory, bool on)
{
	if (on)
		return mknodat(directory->lock, DRAINING, S_IFREG | 0600, 0) && errno != EEXIST
			       ? -errno
			       : 0;
	return unlinkat(directory->lock, DRAINING, 0) && errno != ENOENT ? -errno : 0;
}

bool directory_is_draining(const struct directory *directory)
{
	return !faccessat(directory->lock, DRAINING, F_OK, 0);
}

void directory_name(const char *call_id, char name[RECORD_NAME_SIZE])
{
	char shown[RECORD_NAME_SIZE - sizeof("-0123456789abcdef") + 1] = "";

	for (size_t i = 0; call_id[i] && i < sizeof(shown) - 1; i++) {
		bool safe = isalnum((unsigned char)call_id[i]) || (i && strchr("-.@", call_id[i]));

		shown[i] = (char)(safe ? call_id[i] : '_');
	}
	snprintf(name, RECORD_NAME_SIZE, "%s-%016" PRIx64, shown,
		 hash_bytes(call_id, strlen(call_id)));
}

static int write_file(const struct directory *directory, const char *name, struct span bytes)
{
	auto_close int fd =
		openat(directory->records, name, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);

	if (fd < 0)
		return -errno;

	ssize_t written = write(fd, bytes.data, bytes.length);

	if (written < 0)
		return -errno;
	return (size_t)written == bytes.length ? 0 : -ENOSPC;
}

/*
 * A signal ends a write only between pages. So a record of one page, as most are, can overwrite
 * the last in place, which is quicker than a rename and needs no room on a full file system.
 */
static int replace_file(const struct directory *directory, const char *name, struct span bytes)
{
	if (bytes.length <= PAGE)
		return write_file(directory, name, bytes);

	int rc = write_file(directory, UNFINISHED, bytes);

	if (!rc && renameat(directory->records, UNFINISHED, directory->records, name))
		rc = -errno;
	if (rc)
		directory_remove(directory, UNFINISHED);
	return rc;
}

int directory_write(struct directory *directory, const char *name, struct span bytes)
{
	int rc = replace_file(directory, name, bytes);

	if (rc == -EMFILE && directory->spare >= 0) {
		close(directory->spare);
		rc = replace_file(directory, name, bytes);
		directory->spare = fcntl(directory->lock, F_DUPFD_CLOEXEC, 0);
	}
	return rc;
}

void directory_remove(const struct directory *directory, const char *name)
{
	unlinkat(directory->records, name, 0);
}

bool directory_has(const struct directory *directory, const char *name)
{
	return !faccessat(directory->records, name, F_OK, 0) || errno != ENOENT;
}

int directory_probe(struct directory *directory)
{
	int rc = directory_write(directory, UNFINISHED, span_of("probe"));

	directory_remove(directory, UNFINISHED);
	return rc;
}

int directory_read(const struct directory *directory, const char *name, char **bytes, size_t *size)
{
	auto_close int fd =
		openat(directory->records, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	struct stat status;

	if (fd < 0 || fstat(fd, &status))
		return -errno;
	if ((size_t)status.st_size > RECORD_MAX_SIZE)
		return -EFBIG;

	auto_free char *buffer = malloc(status.st_size + 1);
	ssize_t length = buffer ? read(fd, buffer, status.st_size) : -1;

	if (length < 0)
		return -errno;
	*bytes = take_ptr(buffer);
	*size = length;
	return 0;
}

static int is_shown(const struct dirent *file)
{
	return file->d_name[0] != '.' && strcmp(file->d_name, SLOTS_FILE) != 0;
}

int directory_walk(const struct directory *directory,
		   void (*visit)(void *context, const char *name), void *context, struct error *err)
{
	auto_free struct dirent **files = NULL;
	int count = scandirat(directory->records, ".", &files, is_shown, NULL);

	if (count < 0)
		return error_set(err, -errno, "cannot list %s/" RECORDS ": %m", directory->path);
	directory_remove(directory, UNFINISHED);
	for (int i = 0; i < count; i++) {
		visit(context, files[i]->d_name);
		free(files[i]);
	}
	return 0;
}

int directory_link_pins(const struct directory *directory, const char *pin_dir)
{
	auto_free char *target = pin_dir ? realpath(pin_dir, NULL) : NULL;

	unlinkat(directory->lock, PINS_LINK, 0);
	return target && symlinkat(target, directory->lock, PINS_LINK) ? -errno : 0;
}

static void remove_file(void *directory, const char *name)
{
	directory_remove(directory, name);
}

int directory_empty(struct directory *directory, struct error *err)
{
	int rc = directory_walk(directory, remove_file, directory, err);

	directory_remove(directory, SLOTS_FILE);
	unlinkat(directory->lock, RECORDS, AT_REMOVEDIR);
	directory_link_pins(directory, NULL);
	directory_set_draining(directory, false);
	return rc;
}

static void count_file(void *count, const char *name)
{
	(void)name;
	++*(unsigned int *)count;
}

static void count_run(void *count, struct slot_run run, struct span bytes)
{
	(void)run, (void)bytes;
	++*(unsigned int *)count;
}

/* This function is here, and not in store.c, so that latchctl can link it without the rest of the
 * agent. */
int store_remove_records(const char *run_dir, unsigned int *found, struct error *err)
{
	struct directory directory = { 0 };

	if (access(run_dir, F_OK) && errno == ENOENT)
		return 0;

	int rc = directory_open(&directory, run_dir, err);

	rc = rc ?: directory_walk(&directory, count_file, found, err);
	if (!rc)
		slots_walk(&directory.slots, count_run, found);
	rc = rc ?: directory_empty(&directory, err);
	directory_close(&directory);
	return rc;
}
