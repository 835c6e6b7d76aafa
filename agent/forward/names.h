/* SPDX-License-Identifier: BSD-2-Clause */
/* The datapath's enums as words: a `name` for JSON and metrics, a `text` for sentences. */
#pragma once

#include "forward/datapath.h"
#include "forward/terms.h"

const char *reason_name(enum reason reason);
const char *reason_text(enum reason reason);
const char *cause_name(enum latch_cause cause);
const char *cause_text(enum latch_cause cause);
const char *rank_name(enum rank rank);
const char *rank_text(enum rank rank);
const char *strength_name(enum latch_strength strength);
const char *flow_kind_name(enum flow_kind kind);
const char *hop_state_name(enum hop_state state);
const char *hop_state_text(enum hop_state state);
const char *protection_name(enum protection_mode mode);
const char *latch_policy_name(enum latch_policy policy);

/* Takes the name in any letter case. Returns -EINVAL if it names no policy. */
int latch_policy_parse(struct span name, enum latch_policy *policy);
