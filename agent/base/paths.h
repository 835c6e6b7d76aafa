/* SPDX-License-Identifier: BSD-2-Clause */
/* Where latchd keeps its state, and latchctl looks for it, unless they are told otherwise. */
#pragma once

#define DEFAULT_RUN_DIR "/run/latchd"
#define DEFAULT_PIN_DIR "/sys/fs/bpf/latchd"

/* This link in the run directory points to where the recorded calls' table is pinned, if it is. */
#define PINS_LINK "pins"

/* Makes a directory of this mode, and its parents, where they are missing. It also sets errno. */
int make_directories(const char *path, unsigned int mode);
