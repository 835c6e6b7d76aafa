/* SPDX-License-Identifier: BSD-2-Clause */
/* Where latchd keeps its state, and latchctl looks for it, unless they are told otherwise. */
#pragma once

#define DEFAULT_RUN_DIR "/run/latchd"
#define DEFAULT_PIN_DIR "/sys/fs/bpf/latchd"
