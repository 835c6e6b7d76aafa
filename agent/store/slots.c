/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/slots.h"

#include <fcntl.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "base/cleanup.h"

#define SPARE_MAX 256 /* slots */

static off_t offset_of(unsigned int slot)
{
	return (off_t)slot * SLOT_SIZE;
}

/* Returns the run's bits in its word of `taken`. */
static uint64_t bits_of(struct slot_run run)
{
	return ((UINT64_C(1) << run.length) - 1) << run.first % 64;
}

static size_t room_in(unsigned int length)
{
	return (size_t)length * SLOT_SIZE - 1;
}

int slots_open(struct slots *slots, int folder)
{
	struct stat status;

	slots->fd = openat(folder, SLOTS_FILE, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
	if (slots->fd < 0 || fstat(slots->fd, &status))
		return -errno;
	if (!S_ISREG(status.st_mode))
		return -EINVAL;
	slots->device = status.st_dev;
	slots->inode = status.st_ino;
	slots->count = MAX(slots->count, MIN(howmany(status.st_size, SLOT_SIZE), SLOTS_MAX));
	/* A file that was lost or cut gets its length back, in holes that take no room. */
	return status.st_size < offset_of(slots->count) &&
			       ftruncate(slots->fd, offset_of(slots->count))
		       ? -errno
		       : 0;
}

bool slots_are_intact(const struct slots *slots, const char *path)
{
	struct stat status;

	return slots->fd >= 0 && !(path ? stat(path, &status) : fstat(slots->fd, &status)) &&
	       status.st_nlink && status.st_dev == slots->device && status.st_ino == slots->inode &&
	       status.st_size >= offset_of(slots->count);
}

/* Returns the first run of that length that is free, or none. */
static struct slot_run lowest_free(const struct slots *slots, unsigned int length)
{
	const uint64_t starts = UINT64_MAX / ((1U << length) - 1);

	for (unsigned int word = 0; word < SLOTS_MAX / 64; word++) {
		uint64_t vacant = ~slots->taken[word];

		for (unsigned int width = 1; vacant && width < length; width *= 2)
			vacant &= vacant >> width;
		if (vacant & starts)
			return (struct slot_run){ word * 64 + __builtin_ctzll(vacant & starts),
						  length };
	}
	return (struct slot_run){ 0 };
}

static int put(const struct slots *slots, struct slot_run run, struct span bytes)
{
	char padded[RUN_MAX * SLOT_SIZE];

	padded[0] = (char)(bytes.length ? run.length : 0);
	memset(mempcpy(padded + 1, bytes.data, bytes.length), 0,
	       room_in(run.length) - bytes.length);

	ssize_t written = pwrite(slots->fd, padded, offset_of(run.length), offset_of(run.first));

	if (written < 0)
		return -errno;
	return written == offset_of(run.length) ? 0 : -ENOSPC;
}

/*
 * Sets room aside beyond a file of `count` slots. No new record gets it, so the records of live
 * calls can still grow when the file system is full. One that cannot set room aside does without.
 */
static int keep_spare(const struct slots *slots, unsigned int count)
{
	off_t size = offset_of(MIN(2 * count, SPARE_MAX));

	if (fallocate(slots->fd, FALLOC_FL_KEEP_SIZE, offset_of(count), size) &&
	    (errno == ENOSPC || errno == EDQUOT))
		return -errno;
	return 0;
}

int slots_write(struct slots *slots, struct slot_run *run, struct span bytes, size_t expected)
{
	unsigned int length = 1;

	if (bytes.length > room_in(RUN_MAX))
		return -E2BIG;
	if (run->length && bytes.length <= room_in(run->length))
		return put(slots, *run, bytes);
	while (length < RUN_MAX && room_in(length) < MAX(bytes.length, expected))
		length *= 2;

	struct slot_run chosen = lowest_free(slots, length);
	int rc = chosen.length ? 0 : -E2BIG;

	if (!rc && !run->length && chosen.first >= roundup(slots->count, RUN_MAX))
		rc = keep_spare(slots, chosen.first + RUN_MAX);
	rc = rc ?: put(slots, chosen, bytes);
	if (rc)
		return rc;
	slots->taken[chosen.first / 64] |= bits_of(chosen);
	slots->count = MAX(slots->count, chosen.first + chosen.length);
	slots_free(slots, run);
	*run = chosen;
	return 0;
}

void slots_free(struct slots *slots, struct slot_run *run)
{
	if (!run->length)
		return;
	/* A file system that copies on write may have no room even for this. */
	if (put(slots, *run, SPAN("")))
		fallocate(slots->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
			  offset_of(run->first), offset_of(run->length));
	slots->taken[run->first / 64] &= ~bits_of(*run);
	*run = (struct slot_run){ 0 };
}

/* Returns 0 for a free slot, and 1 in place of a length that cannot be right. */
static unsigned int length_at(const char *page, unsigned int slot)
{
	unsigned int length = (unsigned char)page[offset_of(slot)];

	return !length || (RUN_MAX % length == 0 && slot % length == 0) ? length : 1;
}

void slots_walk(struct slots *slots,
		void (*visit)(void *context, struct slot_run run, struct span bytes), void *context)
{
	for (unsigned int length = RUN_MAX; length; length /= 2) {
		for (unsigned int first = 0; first < slots->count; first += RUN_MAX) {
			char page[RUN_MAX * SLOT_SIZE] = "";

			if (pread(slots->fd, page, sizeof(page), offset_of(first)) < 0)
				continue;
			for (unsigned int slot = 0; slot < RUN_MAX;
			     slot += length_at(page, slot) ?: 1) {
				struct slot_run run = { first + slot, length };

				if (length_at(page, slot) != length)
					continue;
				slots->taken[run.first / 64] |= bits_of(run);
				visit(context, run,
				      (struct span){ page + offset_of(slot) + 1, room_in(length) });
			}
		}
	}
}

void slots_trim(struct slots *slots)
{
	unsigned int count = slots->count;

	while (count && !(slots->taken[(count - 1) / 64] >> (count - 1) % 64 & 1))
		count--;
	if (2 * count >= slots->count || ftruncate(slots->fd, offset_of(count)))
		return;
	slots->count = count;
	if (count)
		keep_spare(slots, roundup(count, RUN_MAX));
}
