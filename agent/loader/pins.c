/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/pins.h"

#include <dirent.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/vfs.h>

#include <bpf/bpf.h>
#include <linux/magic.h>

#include "base/cleanup.h"

#define USUAL_BPFFS "/sys/fs/bpf"
#define DIR_MAX	    (PATH_MAX - NAME_MAX - 1)

struct pins {
	int fd; /* holds the lock; -1 after pins_peek() */
	char dir[DIR_MAX];
};

struct path {
	char text[PATH_MAX];
};

DEFINE_CLEANUP(struct pins, pins_close)
DEFINE_CLEANUP(DIR, closedir)

static struct path path_of(const struct pins *pins, const char *name)
{
	struct path path;

	snprintf(path.text, sizeof(path.text), "%s/%.*s", pins->dir, NAME_MAX, name);
	return path;
}

static struct path parent_of(const char *dir)
{
	struct path copy, parent;

	snprintf(copy.text, sizeof(copy.text), "%s", dir);
	snprintf(parent.text, sizeof(parent.text), "%s", dirname(copy.text));
	return parent;
}

/*
 * Would it be on a BPF file system, once made? -EMEDIUMTYPE if not, or -EROFS if that is hidden by
 * the read-only tmpfs of latchd.service.
 */
static int check_file_system(const char *dir)
{
	struct path path;
	struct statfs system;

	snprintf(path.text, sizeof(path.text), "%s", dir);
	while (statfs(path.text, &system)) {
		if (errno != ENOENT || strcmp(path.text, ".") == 0)
			return -errno;
		path = parent_of(path.text);
	}
	if (system.f_type == TMPFS_MAGIC && system.f_flags & ST_RDONLY &&
	    strcmp(path.text, USUAL_BPFFS) == 0)
		return -EROFS;
	return system.f_type == BPF_FS_MAGIC ? 0 : -EMEDIUMTYPE;
}

static int make_directories(const char *dir)
{
	struct path path;

	for (size_t end = 1; end <= strlen(dir); end++) {
		if (dir[end] != '/' && dir[end] != '\0')
			continue;
		snprintf(path.text, sizeof(path.text), "%.*s", (int)end, dir);
		if (mkdir(path.text, 0700) && errno != EEXIST)
			return -errno;
	}
	return 0;
}

static int prepare(const char *dir, struct error *err)
{
	int rc = check_file_system(dir);

	if (rc == -EROFS)
		return error_set(
			err, rc,
			"--pin-dir %s: the service cannot see it, and sees only " USUAL_BPFFS
			"/latchd, if that is there when it starts; run systemd-tmpfiles --create latchd.conf, and restart it",
			dir);
	if (rc == -EMEDIUMTYPE && strncmp(dir, USUAL_BPFFS "/", sizeof(USUAL_BPFFS)) == 0 &&
	    mount("bpf", USUAL_BPFFS, "bpf", MS_NOSUID | MS_NODEV | MS_NOEXEC, "mode=700") == 0)
		rc = 0;
	if (rc == -EMEDIUMTYPE)
		return error_set(
			err, rc,
			"--pin-dir %s: not on a BPF file system; mount one (mount -t bpf bpf " USUAL_BPFFS
			") and name a directory on it, or use --xdp-mode=off",
			dir);
	rc = rc ?: make_directories(dir);
	if (rc)
		return error_set(
			err, rc,
			"--pin-dir %s: %s; make it as root and give it to user %u, who must also be able to reach it (and a BPF file system allows no dots in names)",
			dir, strerror(-rc), geteuid());
	return 0;
}

static int create(int fd, const char *dir, struct pins **pins)
{
	*pins = malloc(sizeof(**pins));
	if (!*pins) {
		cleanup_fd(&fd);
		return -ENOMEM;
	}
	(*pins)->fd = fd;
	snprintf((*pins)->dir, sizeof((*pins)->dir), "%s", dir);
	return 0;
}

static int lock(const char *dir, struct pins **pins, struct error *err)
{
	auto_close int fd = open(dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (strlen(dir) >= DIR_MAX)
		return error_set(err, -ENAMETOOLONG, "--pin-dir: the name is too long");
	if (fd < 0 || faccessat(fd, ".", W_OK, AT_EACCESS))
		return error_set(err, -errno, "--pin-dir %s: %m; run as the user who owns it", dir);
	if (flock(fd, LOCK_EX | LOCK_NB)) {
		if (errno != EWOULDBLOCK)
			return error_set(
				err, -errno,
				"--pin-dir %s: cannot lock it: %m; AppArmor forbids that under /sys in a container, so mount it elsewhere, such as /pins",
				dir);
		return error_set(
			err, -EBUSY,
			"--pin-dir %s: another latchd is using it; stop that one, or give each its own --pin-dir and --run-dir",
			dir);
	}
	return create(take_fd(fd), dir, pins) ? error_no_memory(err) : 0;
}

int pins_open(const char *dir, struct pins **pins, struct error *err)
{
	return prepare(dir, err) ?: lock(dir, pins, err);
}

int pins_open_if_there(const char *dir, struct pins **pins, struct error *err)
{
	if ((access(dir, F_OK) && errno == ENOENT) || check_file_system(dir) == -EMEDIUMTYPE)
		return 0;
	return lock(dir, pins, err);
}

int pins_peek(const char *dir, struct pins **pins)
{
	if (access(dir, R_OK))
		return -errno;
	return strlen(dir) < DIR_MAX ? create(-1, dir, pins) : -ENAMETOOLONG;
}

bool pins_are_in_place(const struct pins *pins)
{
	struct stat named, held;

	return stat(pins->dir, &named) == 0 && fstat(pins->fd, &held) == 0 &&
	       named.st_dev == held.st_dev && named.st_ino == held.st_ino;
}

int pins_reopen(struct pins *pins, struct error *err)
{
	auto_free struct pins *fresh = NULL;
	int rc = pins_are_in_place(pins) ? 0 : pins_open(pins->dir, &fresh, err);

	if (fresh) {
		close(pins->fd);
		pins->fd = fresh->fd;
	}
	return rc;
}

void pins_close(struct pins *pins)
{
	struct stat status;

	if (!pins)
		return;
	/* One that root made for another user stays, since that user could not make it again. */
	if (pins_are_in_place(pins) && stat(parent_of(pins->dir).text, &status) == 0) {
		uid_t parent_owner = status.st_uid;

		if (fstat(pins->fd, &status) == 0 && status.st_uid == parent_owner)
			rmdir(pins->dir);
	}
	cleanup_fd(&pins->fd);
	free(pins);
}

const char *pins_dir(const struct pins *pins)
{
	return pins->dir;
}

bool pins_has(const struct pins *pins, const char *name)
{
	return faccessat(pins->fd, name, F_OK, AT_EACCESS) == 0;
}

int pins_get(const struct pins *pins, const char *name)
{
	return bpf_obj_get(path_of(pins, name).text);
}

int pins_put(const struct pins *pins, const char *name, int fd)
{
	int rc = pins_remove(pins, PIN_PENDING) ?: bpf_obj_pin(fd, path_of(pins, PIN_PENDING).text);

	if (!rc && renameat(pins->fd, PIN_PENDING, pins->fd, name))
		return -errno;
	return rc;
}

int pins_remove(const struct pins *pins, const char *name)
{
	return unlinkat(pins->fd, name, 0) && errno != ENOENT ? -errno : 0;
}

int pins_visit(const struct pins *pins, const char *prefix,
	       int (*visit)(const struct pins *pins, const char *name, void *context),
	       void *context)
{
	auto_with(closedir) DIR *listing = opendir(pins->dir);
	const struct dirent *entry;
	int rc = 0;

	if (!listing)
		return -errno;
	while (!rc && (entry = readdir(listing)))
		if (entry->d_type != DT_DIR && strncmp(entry->d_name, prefix, strlen(prefix)) == 0)
			rc = visit(pins, entry->d_name, context);
	return rc;
}
