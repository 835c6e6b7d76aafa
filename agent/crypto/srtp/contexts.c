/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/srtp/contexts.h"

#include "base/cleanup.h"
#include "base/log.h"
#include "flow_sync.h"

/* A context is known by its fingerprint and its owner, with which it begins. */
#define NAME_BYTES offsetof(struct srtp_context, srtcp_next)
/* All of the keys that follows their version. */
#define KEYS_AT	   offsetof(struct srtp_fast_keys, tag_length)
#define KEYS_BYTES (sizeof(struct srtp_fast_keys) - KEYS_AT)

struct contexts {
	struct context *by_name;
	TAILQ_HEAD(, context) idle;
	size_t count;
	struct context pool[];
};

static bool add_name(struct contexts *contexts, struct context *context)
{
	HASH_ADD_KEYPTR(hh, contexts->by_name, context->shared, NAME_BYTES, context);
	return context->hh.tbl;
}

static void erase(struct contexts *contexts, struct context *context)
{
	if (contexts->by_name && context->hh.tbl)
		HASH_DELETE(hh, contexts->by_name, context);
	context->hh.tbl = NULL;
	context_set_fast_keys(context, NULL);
	/* The name goes first: an agent that is killed here must not leave it on empty windows. */
	memset(context->shared->fingerprint, 0, SRTP_FINGERPRINT_BYTES);
	fence();
	*context->shared = (struct srtp_context){ 0 };
}

int contexts_open(struct srtp_context *shared, struct srtp_fast_keys *fast_keys, size_t count,
		  struct contexts **result)
{
	struct contexts *contexts = calloc(1, sizeof(*contexts) + count * sizeof(struct context));

	if (!contexts)
		return -ENOMEM;
	contexts->count = count;
	TAILQ_INIT(&contexts->idle);
	for (size_t number = 1; number < count; number++) {
		struct context *context = &contexts->pool[number];

		context->shared = &shared[number];
		context->fast_keys = fast_keys ? &fast_keys[number] : NULL;
		context->number = number;
		if (!srtp_has_fingerprint(context->shared->fingerprint)) {
			TAILQ_INSERT_HEAD(&contexts->idle, context, idle);
		} else if (add_name(contexts, context)) {
			TAILQ_INSERT_TAIL(&contexts->idle, context, idle);
		} else {
			contexts_close(contexts);
			return -ENOMEM;
		}
	}
	*result = contexts;
	return 0;
}

void contexts_close(struct contexts *contexts)
{
	if (contexts)
		HASH_CLEAR(hh, contexts->by_name);
	free(contexts);
}

void contexts_sweep(struct contexts *contexts)
{
	for (size_t number = 1; number < contexts->count; number++)
		if (!contexts->pool[number].publishers)
			context_set_fast_keys(&contexts->pool[number], NULL);
}

/* A context that the pool has no room for works all the same, on the socket path. */
static struct context *make_apart(void)
{
	struct {
		struct context context;
		struct srtp_context shared;
	} *made = calloc(1, sizeof(*made));

	log_seldom(LOG_WARNING,
		   "the table of SRTP contexts is full; further keys are served by the "
		   "socket path, until calls end");
	if (!made)
		return NULL;
	made->context.shared = &made->shared;
	return &made->context;
}

static struct context *make_context(struct contexts *contexts, const struct srtp_context *name)
{
	struct context *context = TAILQ_FIRST(&contexts->idle) ?: make_apart();

	if (!context)
		return NULL;
	erase(contexts, context);
	memcpy(context->shared, name, NAME_BYTES);
	context->changed = context->srtcp_resumed = false;
	if (add_name(contexts, context))
		return context;
	erase(contexts, context);
	if (!context->number)
		free(context);
	return NULL;
}

struct context *contexts_hold(struct contexts *contexts,
			      const __u8 fingerprint[SRTP_FINGERPRINT_BYTES], flow_id owner,
			      bool make)
{
	struct srtp_context name = { .owner = owner };
	auto_free struct stream_notes *notes = NULL;
	struct context *context;

	memcpy(name.fingerprint, fingerprint, SRTP_FINGERPRINT_BYTES);
	HASH_FIND(hh, contexts->by_name, &name, NAME_BYTES, context);
	if (!context && !make)
		return NULL;
	if (!context || !context->holders) {
		notes = calloc(SRTP_STREAMS, sizeof(*notes));
		if (notes && !context)
			context = make_context(contexts, &name);
		if (!notes || !context)
			return NULL;
		context->notes = take_ptr(notes);
		if (context->number)
			TAILQ_REMOVE(&contexts->idle, context, idle);
	}
	context->holders++;
	return context;
}

void contexts_release(struct contexts *contexts, struct context *context, bool forget)
{
	if (--context->holders)
		return;
	free(take_ptr(context->notes));
	if (forget || !context->number)
		erase(contexts, context);
	if (!context->number)
		free(context);
	else if (forget)
		TAILQ_INSERT_HEAD(&contexts->idle, context, idle);
	else
		TAILQ_INSERT_TAIL(&contexts->idle, context, idle);
}

void context_begin_change(struct context *context)
{
	if (context->fast_keys)
		WRITE_ONCE(context->fast_keys->version, context->fast_keys->version | 1);
	fence();
}

void context_end_change(struct context *context)
{
	fence();
	if (context->fast_keys)
		WRITE_ONCE(context->fast_keys->version, context->fast_keys->version + 1);
}

bool context_has_fast_keys(const struct context *context, const struct srtp_fast_keys *keys)
{
	const struct srtp_fast_keys *given = context->fast_keys;

	return given && given->version % 2 == 0 &&
	       memcmp((const __u8 *)given + KEYS_AT, (const __u8 *)keys + KEYS_AT, KEYS_BYTES) == 0;
}

void context_set_fast_keys(struct context *context, const struct srtp_fast_keys *keys)
{
	static const struct srtp_fast_keys none;

	if (!keys)
		keys = &none;
	if (!context->fast_keys || context_has_fast_keys(context, keys))
		return;
	context_begin_change(context);
	memcpy((__u8 *)context->fast_keys + KEYS_AT, (const __u8 *)keys + KEYS_AT, KEYS_BYTES);
	context_end_change(context);
}
