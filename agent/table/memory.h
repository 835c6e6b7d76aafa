/* SPDX-License-Identifier: BSD-2-Clause */
/* The earlier names of what table/saved.h and forward/flow.h declare. */
#pragma once

#include "forward/flow.h"

#define flow_memory   saved_flow
#define flow_remember flow_save
