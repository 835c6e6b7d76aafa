/* SPDX-License-Identifier: BSD-2-Clause */
/* Turning a call's recording on and off. copy/ does the recording. */
#pragma once

#include "call/calls.h"

/* The controller's `note` goes into the metadata, unless it is empty. Each start has a new name. */
int call_set_recording(struct call *draft, bool on, struct span note, struct error *err);

/* Does the same as a request of its own. */
int calls_record(struct calls *calls, struct span id, bool on, struct span note, struct error *err);
