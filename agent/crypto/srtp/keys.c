/* SPDX-License-Identifier: BSD-2-Clause */
/* A flow's keys: which are good, which of them XDP has, and what a record keeps of their use. */
#include <openssl/sha.h>
#include <sys/param.h>

#include "base/cleanup.h"
#include "base/wall.h"
#include "crypto/srtp/fast_keys.h"
#include "crypto/srtp/internal.h"
#include "crypto/srtp/resume.h"

/* A party goes on with its old key until the answer reaches it, which SIP tries for so long. */
#define WITHDRAWN_LIFE (32 * SECOND)
/* Once the new key has been heard, only stragglers can still come under the old one. */
#define STRAGGLER_LIFE SECOND

struct srtp_flow *srtp_flow_open(struct contexts *contexts, flow_id owner)
{
	struct srtp_flow *flow = malloc(sizeof(*flow));

	if (flow)
		*flow = (struct srtp_flow){ .contexts = contexts,
					    .in.owner = owner,
					    .out.owner = NO_FLOW };
	return flow;
}

struct context *srtp_flow_context(struct srtp_flow *flow, struct direction *direction,
				  const __u8 fingerprint[SRTP_FINGERPRINT_BYTES], bool make)
{
	struct context **recent = direction->recent, *context;
	size_t place = 0;

	if (recent[0] &&
	    !memcmp(recent[0]->shared->fingerprint, fingerprint, SRTP_FINGERPRINT_BYTES))
		return recent[0];
	context = contexts_hold(flow->contexts, fingerprint, direction->owner, make);
	if (!context)
		return NULL;
	if (direction == &flow->out && !context->shared->srtcp_limit)
		context->shared->srtcp_limit = SRTCP_RESERVE;
	while (place < RECENT_CONTEXTS - 1 && recent[place] != context)
		place++;
	if (recent[place])
		contexts_release(flow->contexts, recent[place], false);
	for (; place > 0; place--)
		recent[place] = recent[place - 1];
	return recent[0] = context;
}

static void unpublish(struct srtp_flow *flow, struct direction *direction, bool wipe)
{
	struct context *context = take_ptr(direction->published);

	if (!context)
		return;
	if (!--context->publishers && wipe)
		context_set_fast_keys(context, NULL);
	contexts_release(flow->contexts, context, false);
}

/* Gives XDP the key in use, if it can take it, and takes any other away. */
static void publish(struct srtp_flow *flow, struct direction *direction)
{
	const struct flow_key *key = direction->keys;
	struct context *context = NULL;
	struct srtp_fast_keys keys;

	if (flow->fast && direction->key_count && !key->expires &&
	    !fast_keys_obstacle(&key->transform))
		context = contexts_hold(flow->contexts, key->fingerprint, direction->owner, false);
	unpublish(flow, direction, direction->published != context);
	if (!context)
		return;
	fast_keys_make(&key->transform, &keys);
	if (direction == &flow->in) {
		keys.has_others = direction->key_count > 1;
		memcpy(keys.diverted, flow->diverted, sizeof(keys.diverted));
	}
	/* Another flow may send under the same key with a tag of another length. */
	if (context->fast_keys && (!context->publishers || context_has_fast_keys(context, &keys))) {
		context_set_fast_keys(context, &keys);
		context->publishers++;
		direction->published = context;
	} else {
		contexts_release(flow->contexts, context, false);
	}
	explicit_bzero(&keys, sizeof(keys));
}

static void replace_keys(struct direction *direction, struct flow_key *keys, size_t count)
{
	if (direction->keys)
		explicit_bzero(direction->keys, direction->key_count * sizeof(*keys));
	free(direction->keys);
	direction->keys = keys;
	direction->key_count = count;
}

static void close_direction(struct srtp_flow *flow, struct direction *direction, bool ended)
{
	unpublish(flow, direction, ended);
	/* A later call on the same port may bring the same key. What we sent is never forgotten. */
	for (size_t i = 0; i < RECENT_CONTEXTS; i++)
		if (direction->recent[i])
			contexts_release(flow->contexts, direction->recent[i],
					 ended && direction == &flow->in);
	replace_keys(direction, NULL, 0);
}

void srtp_flow_close(struct srtp_flow *flow, bool ended)
{
	if (!flow)
		return;
	close_direction(flow, &flow->in, ended);
	close_direction(flow, &flow->out, ended);
	free(flow);
}

/* The suite is left out, since two suites with one key have one keystream. */
static bool make_key(struct flow_key *key, const struct sdes_key *master)
{
	__u8 digest[SHA256_DIGEST_LENGTH];

	if (!transform_init(&key->transform, master) ||
	    !SHA256(master->key, master->length, digest))
		return false;
	memcpy(key->fingerprint, digest, sizeof(key->fingerprint));
	return true;
}

static bool is_same_key(const struct flow_key *a, const struct flow_key *b)
{
	return !memcmp(a->fingerprint, b->fingerprint, sizeof(a->fingerprint)) &&
	       a->transform.suite == b->transform.suite && a->transform.mki == b->transform.mki &&
	       a->transform.mki_length == b->transform.mki_length;
}

static void move_to_front(struct direction *direction, size_t which)
{
	struct flow_key key = direction->keys[which];

	memmove(direction->keys + 1, direction->keys, which * sizeof(key));
	direction->keys[0] = key;
	explicit_bzero(&key, sizeof(key));
}

/* Takes `masters`, and keeps the key that was in use in front: as withdrawn, if `lingers`. */
static int take_keys(struct direction *direction, const struct sdes_key *masters, size_t given,
		     bool lingers)
{
	struct direction taken = { .keys = calloc(given + 1, sizeof(struct flow_key)) };
	const struct flow_key *in_use = direction->key_count ? direction->keys : NULL;
	size_t which = 0;

	for (size_t i = 0; taken.keys && i < given; i++)
		if (make_key(&taken.keys[taken.key_count], &masters[i]))
			taken.key_count++;
	while (in_use && which < taken.key_count && !is_same_key(&taken.keys[which], in_use))
		which++;
	if (in_use && which == taken.key_count && taken.key_count && lingers) {
		taken.keys[which] = *in_use;
		taken.keys[which].expires = in_use->expires ?: clock_coarse() + WITHDRAWN_LIFE;
		taken.key_count++;
	}
	if (which < taken.key_count)
		move_to_front(&taken, which);
	replace_keys(direction, taken.keys, taken.key_count);
	return taken.keys ? 0 : -ENOMEM;
}

/* Another agent may have sent under the key without a word of it in the record. */
static void resume_relay_key(struct srtp_flow *flow)
{
	const struct saved_context unrecorded = { .sends = true };
	struct context *context =
		flow->out.key_count
			? srtp_flow_context(flow, &flow->out, flow->out.keys->fingerprint, true)
			: NULL;

	if (context && flow->resumes_next_key) {
		resume_restore(context, &unrecorded, flow->recorded_at);
		flow->resumes_next_key = false;
	}
}

int srtp_flow_set_keys(struct srtp_flow *flow, const struct protection *protection, bool same_party)
{
	int in = take_keys(&flow->in, protection->party_keys, protection->party_key_count,
			   same_party);
	int out =
		take_keys(&flow->out, protection->relay_key, protection->relay_key ? 1 : 0, false);

	/* A new agent takes up the key that the last one heard, so that XDP goes on with it. */
	for (size_t i = 0; !flow->in.recent[0] && i < flow->in.key_count; i++)
		if (srtp_flow_context(flow, &flow->in, flow->in.keys[i].fingerprint, false))
			move_to_front(&flow->in, i);
	resume_relay_key(flow);
	publish(flow, &flow->in);
	publish(flow, &flow->out);
	return in ?: out;
}

void srtp_flow_set_path(struct srtp_flow *flow, bool fast, const __u8 diverted[PAYLOAD_TYPES / 8])
{
	if (fast == flow->fast && !memcmp(flow->diverted, diverted, sizeof(flow->diverted)))
		return;
	flow->fast = fast;
	memcpy(flow->diverted, diverted, sizeof(flow->diverted));
	publish(flow, &flow->in);
	publish(flow, &flow->out);
}

void srtp_flow_note_key(struct srtp_flow *flow, size_t which, __u64 now)
{
	struct direction *in = &flow->in;

	if (in->keys[which].expires)
		return;
	if (which) {
		move_to_front(in, which);
		for (size_t i = 1; i < in->key_count; i++)
			if (in->keys[i].expires)
				in->keys[i].expires =
					MIN(in->keys[i].expires, now + STRAGGLER_LIFE);
	}
	if (which || (!in->published && in->recent[0]->fast_keys))
		publish(flow, in);
}

struct srtp_numbers srtp_flow_numbers(const struct srtp_flow *flow)
{
	return (struct srtp_numbers){ .in = flow->in.published ? flow->in.published->number : 0,
				      .out = flow->out.published ? flow->out.published->number
								 : 0 };
}

static struct srtp_direction describe(const struct direction *direction)
{
	const struct flow_key *key = direction->keys;
	const struct context *context = direction->recent[0];

	if (!direction->key_count)
		return (struct srtp_direction){ 0 };
	return (struct srtp_direction){
		.suite = key->transform.suite->name,
		.obstacle = context && !context->number ? "the table of SRTP contexts is full"
							: fast_keys_obstacle(&key->transform),
	};
}

struct srtp_direction srtp_flow_receiving(const struct srtp_flow *flow)
{
	return describe(&flow->in);
}

struct srtp_direction srtp_flow_sending(const struct srtp_flow *flow)
{
	return describe(&flow->out);
}

/* `context` is each one that the flow holds, and may be NULL. */
#define for_each_recent(flow, i, context)               \
	for (size_t i = 0; (i) < SAVED_CONTEXTS; (i)++) \
		if (((context) = ((i) % 2 ? &(flow)->in : &(flow)->out)->recent[(i) / 2]))

void srtp_flow_watch(struct srtp_flow *flow, bool serving)
{
	struct direction *in = &flow->in;
	__u64 now = clock_coarse();
	struct context *context;

	for (size_t i = in->key_count; i-- > 0;) {
		if (!in->keys[i].expires || now < in->keys[i].expires)
			continue;
		in->keys[i] = in->keys[--in->key_count];
		explicit_bzero(&in->keys[in->key_count], sizeof(*in->keys));
		publish(flow, in);
	}
	for_each_recent(flow, i, context) resume_watch(context, now, serving);
}

bool srtp_flow_take_news(struct srtp_flow *flow)
{
	struct context *context;
	bool news = false;

	for_each_recent(flow, i, context)
	{
		news |= context->changed;
		context->changed = false;
	}
	return news;
}

void srtp_flow_save(struct srtp_flow *flow, struct saved_srtp *saved)
{
	__u64 now = clock_coarse();
	struct context *context;
	size_t count = 0;

	saved->time = now + wall_epoch();
	for_each_recent(flow, i, context) resume_save(context, &saved->contexts[count++], now);
}

void srtp_flow_restore(struct srtp_flow *flow, const struct saved_srtp *saved)
{
	flow->recorded_at = saved->time ? (__s64)saved->time - wall_epoch() : (__s64)clock_coarse();
	/* The latest comes last, to end up in front. */
	for (size_t i = SAVED_CONTEXTS; i-- > 0;) {
		const struct saved_context *one = &saved->contexts[i];
		struct direction *direction = one->sends ? &flow->out : &flow->in;
		struct context *context = NULL;

		if (srtp_has_fingerprint(one->fingerprint))
			context = srtp_flow_context(flow, direction, one->fingerprint, true);
		if (context)
			resume_restore(context, one, flow->recorded_at);
	}
	flow->resumes_next_key = true;
	resume_relay_key(flow);
	publish(flow, &flow->in);
}
