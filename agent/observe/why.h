/* SPDX-License-Identifier: BSD-2-Clause */
/* "Why is there no audio?", answered in a few sentences for each party. */
#pragma once

#include "observe/observe.h"

struct call;
struct leg;

#define WHY_SENTENCES	  16
#define WHY_SENTENCE_SIZE 400

enum why_state {
	WHY_FINE,
	WHY_WAITING, /* media does not flow, and signalling says that it should not */
	WHY_FAULT,
};

/* There is one of these for each finding, so they can be kept and compared by address. */
struct why_finding {
	const char *name; /* one word for scripts: "flowing", "source_refused", ... */
	enum why_state state;
};

struct why {
	const struct why_finding *finding; /* the worst of the party's streams */
	size_t count;
	char sentences[WHY_SENTENCES][WHY_SENTENCE_SIZE]; /* safe to print, and not wrapped */
};

/* A call that has ended is judged as it stood at its end. */
void why_party(const struct observer *observer, const struct call *call, const struct leg *party,
	       struct why *why);

/* Gives the same finding, at a fraction of the cost of the sentences. */
const struct why_finding *why_finding_of(const struct observer *observer, const struct call *call,
					 const struct leg *party);

/* A call is as well as the worst of the parties that are joined. Returns NULL if none is. */
const struct why_finding *why_call(const struct observer *observer, const struct call *call);

const char *why_state_name(enum why_state state);
