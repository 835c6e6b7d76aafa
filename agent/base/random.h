/* SPDX-License-Identifier: BSD-2-Clause */
/* Unpredictable numbers, for many at a time: glibc's arc4random() is a system call for each. */
#pragma once

#include <stdint.h>

uint32_t random_below(uint32_t bound);
