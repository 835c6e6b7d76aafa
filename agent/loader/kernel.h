/* SPDX-License-Identifier: BSD-2-Clause */
/* What XDP needs of the kernel and of this process, checked first so that a refusal can say why. */
#pragma once

#include "base/error.h"

int kernel_check(struct error *err);

/* Says why a program would not load, given the error. */
int kernel_explain_load(int code, struct error *err);
