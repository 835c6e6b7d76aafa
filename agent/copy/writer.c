/* SPDX-License-Identifier: BSD-2-Clause */
#include "copy/writer.h"

#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "base/thread.h"
#include "copy/pcap.h"

struct job {
	struct recording_files *files;
	void *bytes; /* pcap records; or, with no `packets`, the metadata */
	size_t length;
	size_t packets;
	bool last;
	struct job *prev, *next;
};

struct recording_files {
	struct job last_job; /* so that the end needs no memory */
	off_t size;	     /* of the pcap's whole records; 0 until the thread has looked */
	atomic_int failure;
	char *if_failed; /* the last metadata, should a write have failed by then */
	char name[];
};

struct writer_thread {
	char directory[PATH_MAX]; /* a copy, since a thread that hangs outlives the options */
	struct thread thread;
	struct job *jobs;
	size_t queued; /* bytes */
	atomic_ullong lost;
};

static int path_of(char path[PATH_MAX], const char *directory, const char *folder, const char *name,
		   const char *suffix)
{
	int length = snprintf(path, PATH_MAX, "%s/%s/%s%s", directory, folder, name, suffix);

	return length < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int writer_prepare(const char *directory, struct error *err)
{
	static const char *const folders[] = { "", "pcaps", "metadata" };

	for (size_t i = 0; i < ARRAY_SIZE(folders); i++) {
		char path[PATH_MAX];
		int rc = path_of(path, directory, folders[i], "", "");

		if (!rc && ((mkdir(path, 0750) && errno != EEXIST) || access(path, W_OK)))
			rc = -errno;
		if (rc)
			return error_set(
				err, rc,
				"cannot record in %s: %s; give latchd a --recording-dir that it may write to",
				directory, strerror(-rc));
	}
	return 0;
}

static int write_at(int fd, const struct job *job, off_t offset)
{
	ssize_t written = pwrite(fd, job->bytes, job->length, offset);

	return (size_t)written == job->length ? 0 : written < 0 ? -errno : -ENOSPC;
}

/* No descriptor is held between jobs, so that recordings cannot use up those of the calls. */
static int append(const struct writer_thread *writer, const struct job *job)
{
	struct recording_files *files = job->files;
	char path[PATH_MAX];
	int rc = path_of(path, writer->directory, "pcaps", files->name, ".pcap");
	int flags = O_RDWR | O_NOFOLLOW | O_CLOEXEC | (files->size ? 0 : O_CREAT);
	auto_close int fd = rc ? -1 : open(path, flags, 0640);

	if (fd < 0)
		return rc ?: -errno;

	off_t size = files->size ?: pcap_prepare(fd);

	if (size < 0)
		return (int)size;
	rc = write_at(fd, job, size);
	files->size = size + (rc ? 0 : (off_t)job->length);
	/* What was written before a full disk stays a file that can be read. */
	return rc && ftruncate(fd, size) ? -errno : rc;
}

static int describe(const struct writer_thread *writer, const struct job *job)
{
	char path[PATH_MAX], draft[PATH_MAX];
	int rc = path_of(path, writer->directory, "metadata", job->files->name, ".json")
			 ?: path_of(draft, writer->directory, "metadata", job->files->name, ".new");
	auto_close int fd =
		rc ? -1 : open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0640);

	if (fd < 0)
		return rc ?: -errno;
	rc = write_at(fd, job, 0) ?: rename(draft, path) ? -errno : 0;
	if (rc)
		unlink(draft);
	return rc;
}

static void run(struct writer_thread *writer, struct job *job)
{
	struct recording_files *files = job->files;
	int rc = files->failure;

	if (job->packets) {
		rc = rc ?: append(writer, job);
		writer->lost += rc ? job->packets : 0;
	} else if (job->bytes) {
		struct job instead = { .files = files };

		if (job->last && rc && files->if_failed) {
			instead.bytes = files->if_failed;
			instead.length = strlen(files->if_failed);
		}

		int described = describe(writer, instead.bytes ? &instead : job);

		rc = rc ?: described;
	}
	files->failure = rc;
	free(job->bytes);
	if (job->last)
		free(files->if_failed);
	free(job->last ? (void *)files : job);
}

static void *work(void *context)
{
	struct writer_thread *writer = context;

	thread_leave_descriptors(STDERR_FILENO);
	pthread_mutex_lock(&writer->thread.lock);
	while (writer->jobs || !writer->thread.closing) {
		struct job *job = writer->jobs;

		if (!job) {
			pthread_cond_wait(&writer->thread.wake, &writer->thread.lock);
			continue;
		}
		DL_DELETE(writer->jobs, job);
		writer->queued -= job->length;
		pthread_mutex_unlock(&writer->thread.lock);
		run(writer, job);
		pthread_mutex_lock(&writer->thread.lock);
	}
	pthread_mutex_unlock(&writer->thread.lock);
	return NULL;
}

int writer_open(const char *directory, struct writer_thread **opened, struct error *err)
{
	auto_free struct writer_thread *writer = calloc(1, sizeof(*writer));

	if (!writer)
		return error_no_memory(err);

	int rc = span_copy(writer->directory, sizeof(writer->directory), span_of(directory))
			 ?: thread_start(&writer->thread, "latchd-record", work, writer);

	if (rc)
		return error_set(err, rc, "cannot start to write in --recording-dir: %s",
				 strerror(-rc));
	*opened = take_ptr(writer);
	return 0;
}

void writer_close(struct writer_thread *writer)
{
	if (writer && thread_stop(&writer->thread))
		free(writer);
}

struct recording_files *writer_begin(const char *name)
{
	struct recording_files *files = calloc(1, sizeof(*files) + strlen(name) + 1);

	if (files)
		memcpy(files->name, name, strlen(name) + 1);
	return files;
}

static void submit(struct writer_thread *writer, struct job wanted)
{
	pthread_mutex_lock(&writer->thread.lock);

	struct job *job = wanted.last ? &wanted.files->last_job
			  : writer->queued + wanted.length <= WRITER_QUEUE_MAX
				  ? malloc(sizeof(*job))
				  : NULL;

	if (job) {
		*job = wanted;
		DL_APPEND(writer->jobs, job);
		writer->queued += job->length;
		pthread_cond_signal(&writer->thread.wake);
	} else {
		writer->lost += wanted.packets;
		free(wanted.bytes);
	}
	pthread_mutex_unlock(&writer->thread.lock);
}

void writer_append(struct writer_thread *writer, struct recording_files *files, void *bytes,
		   size_t length, size_t packets)
{
	submit(writer,
	       (struct job){
		       .files = files, .bytes = bytes, .length = length, .packets = packets });
}

void writer_describe(struct writer_thread *writer, struct recording_files *files, char *text)
{
	submit(writer,
	       (struct job){ .files = files, .bytes = text, .length = span_of(text).length });
}

void writer_end(struct writer_thread *writer, struct recording_files *files, char *text,
		char *if_failed)
{
	files->if_failed = if_failed;
	submit(writer, (struct job){ .files = files,
				     .bytes = text,
				     .length = span_of(text).length,
				     .last = true });
}

int writer_failure(const struct recording_files *files)
{
	return files->failure;
}

__u64 writer_take_lost(struct writer_thread *writer)
{
	return atomic_exchange(&writer->lost, 0);
}
