/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/slots.h"

#include <fcntl.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "base/cleanup.h"

static off_t offset_of(unsigned int slot)
{
	return (off_t)slot * SLOT_SIZE;
}

static uint64_t bit_of(unsigned int slot)
{
	return UINT64_C(1) << slot % 64;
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

	return slots->fd >= 0 && !stat(path, &status) && status.st_dev == slots->device &&
	       status.st_ino == slots->inode && status.st_size >= offset_of(slots->count);
}

static unsigned int lowest_free(const struct slots *slots)
{
	for (unsigned int word = slots->first_free / 64; word < SLOTS_MAX / 64; word++)
		if (~slots->taken[word])
			return word * 64 + (unsigned int)__builtin_ctzll(~slots->taken[word]);
	return NO_SLOT;
}

static int put(const struct slots *slots, unsigned int slot, struct span bytes)
{
	char padded[SLOT_SIZE];

	memset(mempcpy(padded, bytes.data, bytes.length), 0, SLOT_SIZE - bytes.length);

	ssize_t written = pwrite(slots->fd, padded, SLOT_SIZE, offset_of(slot));

	if (written < 0)
		return -errno;
	return written == SLOT_SIZE ? 0 : -ENOSPC;
}

int slots_write(struct slots *slots, unsigned int *slot, struct span bytes)
{
	if (bytes.length > SLOT_SIZE)
		return -E2BIG;
	if (*slot != NO_SLOT)
		return put(slots, *slot, bytes);

	unsigned int chosen = slots->first_free = lowest_free(slots);
	int rc = chosen == NO_SLOT ? -E2BIG : put(slots, chosen, bytes);

	if (rc)
		return rc;
	slots->taken[chosen / 64] |= bit_of(chosen);
	slots->count = MAX(slots->count, chosen + 1);
	*slot = chosen;
	return 0;
}

void slots_free(struct slots *slots, unsigned int *slot)
{
	if (*slot == NO_SLOT)
		return;
	/* A file system that copies on write may have no room even for this. */
	if (put(slots, *slot, SPAN("")))
		fallocate(slots->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset_of(*slot),
			  SLOT_SIZE);
	slots->taken[*slot / 64] &= ~bit_of(*slot);
	slots->first_free = MIN(slots->first_free, *slot);
	*slot = NO_SLOT;
}

bool slots_read(struct slots *slots, unsigned int slot, char bytes[SLOT_SIZE])
{
	if (pread(slots->fd, bytes, SLOT_SIZE, offset_of(slot)) != SLOT_SIZE || !bytes[0])
		return false;
	slots->taken[slot / 64] |= bit_of(slot);
	return true;
}

void slots_trim(struct slots *slots)
{
	unsigned int count = slots->count;

	while (count && !(slots->taken[(count - 1) / 64] & bit_of(count - 1)))
		count--;
	if (count < slots->count && !ftruncate(slots->fd, offset_of(count)))
		slots->count = count;
}
