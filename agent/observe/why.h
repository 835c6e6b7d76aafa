/* SPDX-License-Identifier: BSD-2-Clause */
/* "Why is there no audio?", answered in a few sentences for each party. */
#pragma once

#include "observe/observe.h"

struct call;
struct leg;

#define WHY_SENTENCES	  12
#define WHY_SENTENCE_SIZE 400

enum why_state {
	WHY_FINE,
	WHY_WAITING, /* media does not flow, and signalling says that it should not */
	WHY_FAULT,
};

struct why {
	enum why_state state; /* the worst of the party's streams */
	const char *finding;  /* that as one word for scripts: "flowing", "source_refused", ... */
	size_t count;
	char sentences[WHY_SENTENCES][WHY_SENTENCE_SIZE]; /* safe to print, and not wrapped */
};

void why_party(const struct observer *observer, const struct call *call, const struct leg *party,
	       struct why *why);

const char *why_state_name(enum why_state state);
