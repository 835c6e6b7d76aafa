/* SPDX-License-Identifier: BSD-2-Clause */
/* Between request.c, which knows the forms that an option takes, and keys.c, which knows each. */
#pragma once

#include "control/ng/request.h"

/* A word that a key may have, and what it stands for. A list ends with a NULL name. */
struct word {
	const char *name;
	unsigned int bits;
};

struct key {
	const char *name;
	/* It is called for each value of a list, and returns false if the value has no effect. */
	bool (*read)(struct ng_request *request, const struct key *key, struct span value);
	bool is_prefix; /* the flag NAME-VALUE says the same */
	size_t offset;	/* of the field that `read` fills */
	const struct word *words;
	const char *feature; /* what the key asks for, if latchd cannot do it */
};

/* The table ends with a NULL name. */
extern const struct key ng_keys[];

/* A flag that stands alone. False if it is not one. */
bool ng_read_bare_flag(struct ng_request *request, struct span flag);
