/* SPDX-License-Identifier: BSD-2-Clause */
/* The thread that writes recordings. These functions are for the event loop, and none waits for the
 * disk. */
#pragma once

#include "base/error.h"
#include "base/span.h"
#include "portable.h"

/* Packets that would make more than this wait for the disk are lost, and counted. */
#define WRITER_QUEUE_MAX (64UL << 20)

struct writer_thread;
struct recording_files;

int writer_open(const char *directory, struct writer_thread **writer, struct error *err);

/* Writes what waits, unless the disk takes over two seconds. */
void writer_close(struct writer_thread *writer);

/* Makes the directory's two folders. It is the one function that does touch the disk. */
int writer_prepare(const char *directory, struct error *err);

/* Names a recording's two files, which may be there from before a restart. NULL: no memory. */
struct recording_files *writer_begin(const char *name);

/* Appends whole pcap records. It takes over `bytes`, which came from malloc(). */
void writer_append(struct writer_thread *writer, struct recording_files *files, void *bytes,
		   size_t length, size_t packets);

/* Replaces the metadata file, and takes over `text`. */
void writer_describe(struct writer_thread *writer, struct recording_files *files, char *text);

/*
 * Replaces it for the last time, and frees `files`. Only the thread will know whether the last
 * packets were written, so it takes over both texts, and chooses.
 */
void writer_end(struct writer_thread *writer, struct recording_files *files, char *text,
		char *if_failed);

/* Returns the negative errno of a write that has failed. Nothing is appended after that. */
int writer_failure(const struct recording_files *files);

/* Returns how many packets could not be written, since the last time that it was asked. */
__u64 writer_take_lost(struct writer_thread *writer);
