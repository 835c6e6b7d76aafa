/* SPDX-License-Identifier: BSD-2-Clause */
#include <utlist.h>

#include "base/cleanup.h"
#include "base/hash.h"
#include "crypto/dtls/internal.h"

/* Room for the hellos of two branches of a fork, each in two fragments. */
#define EARLY_MAX	 4
#define EARLY_LENGTH_MAX 1500

DEFINE_CLEANUP(struct dtls_context, dtls_context_close)
DEFINE_CLEANUP(struct handshake, handshake_close)

int dtls_context_open(struct event_base *loop, const struct dtls_owner *owner,
		      const struct certificate *ours, struct dtls_context **context)
{
	auto_with(dtls_context_close) struct dtls_context *made = calloc(1, sizeof(*made));
	int rc;

	if (!made)
		return -ENOMEM;
	made->loop = loop;
	made->owner = *owner;
	rc = turns_init(&made->turns, loop) ?: handshake_cache_warm(&made->cache, ours);
	if (rc)
		return rc;
	*context = take_ptr(made);
	return 0;
}

void dtls_context_close(struct dtls_context *context)
{
	if (!context)
		return;
	turns_fini(&context->turns);
	handshake_cache_fini(&context->cache);
	free(context);
}

__u64 dtls_context_count(const struct dtls_context *context, enum dtls_state state)
{
	return context->ended[state];
}

struct dtls *dtls_open(struct dtls_context *context, flow_id id)
{
	struct dtls *dtls = calloc(1, sizeof(*dtls));

	if (!dtls)
		return NULL;
	dtls->context = context;
	dtls->id = id;
	arc4random_buf(&dtls->cookie_salt, sizeof(dtls->cookie_salt));
	return dtls;
}

static void close_attempts(struct dtls *dtls, enum dtls_role role)
{
	struct attempt *attempt, *next;

	LL_FOREACH_SAFE(dtls->attempts, attempt, next)
		if (attempt->role == role)
			attempt_close(attempt);
}

void dtls_close(struct dtls *dtls)
{
	if (!dtls)
		return;
	close_attempts(dtls, DTLS_CLIENT);
	close_attempts(dtls, DTLS_SERVER);
	datagrams_free(dtls->early);
	explicit_bzero(dtls, sizeof(*dtls));
	free(dtls);
}

const struct dtls_keys *dtls_keys(const struct dtls *dtls)
{
	const struct dtls_association *first = &dtls->associations[0];

	if (!first->keys.profile || !fingerprints_contain(&dtls->terms.party, &first->party))
		return NULL;
	return &first->keys;
}

static enum rank rank_of(const struct dtls *dtls, const struct endpoint *source)
{
	const struct dtls_owner *owner = &dtls->context->owner;

	return owner->rank(owner->context, dtls->id, source);
}

static struct attempt *find_attempt(const struct dtls *dtls, const struct endpoint *source,
				    enum rank rank)
{
	struct attempt *attempt;

	LL_FOREACH(dtls->attempts, attempt)
		if (rank == RANK_PROVEN ? attempt->rank == RANK_PROVEN
					: endpoint_equal(&attempt->address, source))
			break;
	return attempt;
}

static void hold_early(struct dtls *dtls, const struct endpoint *source, struct span hello)
{
	struct datagram *copy = NULL, *oldest;
	int count;

	if (hello.length <= EARLY_LENGTH_MAX)
		copy = datagram_copy(source, hello);
	if (!copy)
		return;
	LL_APPEND(dtls->early, copy);
	LL_COUNT(dtls->early, oldest, count);
	if (count > EARLY_MAX) {
		oldest = dtls->early;
		dtls->early = oldest->next;
		free(oldest);
	}
}

/* The answer to a hello without the cookie is shorter than the hello, and leaves no state. */
static bool brings_cookie(struct dtls *dtls, struct handshake *handshake,
			  const struct endpoint *source, struct span hello)
{
	const struct dtls_owner *owner = &dtls->context->owner;
	__u64 input[4] = { dtls->cookie_salt, source->port };
	struct flight request;

	memcpy(&input[2], &source->ip, sizeof(source->ip));
	if (handshake_listen(handshake, hash_bytes(input, sizeof(input)), hello, &request))
		return true;
	if (request.length && request.length <= hello.length)
		owner->send(owner->context, dtls->id, source,
			    (struct span){ (const char *)request.data, request.length });
	return false;
}

/*
 * Starts an attempt for a new ClientHello, in place of the source's `earlier` one. A party may
 * start afresh at any time (RFC 6347, 4.2.8), and the keys in use serve until it has finished.
 */
static int answer_hello(struct dtls *dtls, const struct endpoint *source, enum rank rank,
			struct span hello, struct attempt *earlier)
{
	auto_with(handshake_close) struct handshake *handshake = NULL;
	const __u8 *random = handshake_peek(hello).random;
	struct attempt *attempt;

	if (earlier && clock_coarse() < earlier->held_until)
		return -EBUSY;
	handshake = handshake_accept(&dtls->context->cache, &dtls->certificate);
	if (!handshake)
		return -EBUSY;
	if (rank != RANK_PROVEN && !brings_cookie(dtls, handshake, source, hello))
		return 0;
	if (earlier)
		attempt_close(earlier);
	if (!attempts_make_room(dtls, rank))
		return -EBUSY;
	attempt = attempt_open(dtls, source, rank, take_ptr(handshake));
	if (!attempt)
		return -EBUSY;
	attempt->random = random ? hash_bytes(random, HELLO_RANDOM_SIZE) : 0;
	return rank == RANK_PROVEN ? attempt_receive(attempt, source, hello) : 0;
}

int dtls_receive(struct dtls *dtls, const struct endpoint *source, struct span datagram)
{
	struct datagram_summary summary = handshake_peek(datagram);
	enum rank rank = rank_of(dtls, source);
	struct attempt *attempt = rank ? find_attempt(dtls, source, rank) : NULL;
	__u64 random = summary.random ? hash_bytes(summary.random, HELLO_RANDOM_SIZE) : 0;
	int rc = rank ? -EBADMSG : -EACCES;

	/* The fragment with the random need not be the first to come. */
	if (attempt && !attempt->random && attempt->handshake)
		attempt->random = random;
	if (attempt && (!summary.is_hello ||
			(attempt->role == DTLS_SERVER && (!random || random == attempt->random))))
		return attempt_receive(attempt, source, datagram);
	/* This may be the party's close_notify. It is signalling that ends a call. */
	if (!summary.is_hello)
		return rank && dtls_keys(dtls) ? 0 : rc;

	if (rank && dtls->terms.role == DTLS_SERVER)
		rc = answer_hello(dtls, source, rank, datagram, attempt);
	if (rc)
		hold_early(dtls, source, datagram);
	return dtls->terms.role == DTLS_UNDECIDED ? 0 : rc;
}

static bool is_settled(const struct dtls *dtls)
{
	return dtls_keys(dtls) && dtls->associations[0].number == dtls->terms.association;
}

void dtls_dial(struct dtls *dtls, const struct endpoint *to, bool insist)
{
	struct attempt *attempt;
	enum rank rank;

	if (dtls->terms.role != DTLS_CLIENT || is_settled(dtls) || !endpoint_is_set(to))
		return;
	/* A client has no cookie to ask for, so a forged packet would turn it on a third party. */
	rank = rank_of(dtls, to);
	if (!rank || rank == RANK_STRANGER)
		return;
	attempt = find_attempt(dtls, to, rank);
	if (!attempt && attempts_make_room(dtls, rank))
		attempt = attempt_open(dtls, to, rank,
				       handshake_connect(&dtls->context->cache, &dtls->certificate,
							 &dtls->terms.party));
	if (attempt) {
		attempt->address = *to;
		attempt->insists |= insist;
	}
}

/* A server's attempts stay, since the party's handshake may have overtaken these terms. */
static void begin_association(struct dtls *dtls)
{
	struct attempt *attempt;

	dtls->failure = (struct dtls_status){ 0 };
	close_attempts(dtls, DTLS_CLIENT);
	if (dtls->terms.role != DTLS_SERVER)
		close_attempts(dtls, DTLS_SERVER);
	for (size_t i = 1; i < ASSOCIATIONS_MAX; i++)
		if (dtls->associations[i].keys.profile &&
		    dtls->associations[i].number == dtls->terms.association)
			association_use(dtls, dtls->associations[i]);
	LL_FOREACH(dtls->attempts, attempt) {
		attempt->held_until = 0;
		attempt_adopt(attempt);
	}
}

void dtls_set(struct dtls *dtls, const struct dtls_terms *terms)
{
	bool changed = terms->role != dtls->terms.role ||
		       terms->association != dtls->terms.association ||
		       !fingerprints_equal(&terms->party, &dtls->terms.party);
	struct datagram *early = take_ptr(dtls->early), *hello;

	dtls->certificate = *terms->certificate;
	dtls->terms = *terms;
	dtls->terms.certificate = &dtls->certificate;
	if (changed)
		begin_association(dtls);
	LL_FOREACH(early, hello)
		dtls_receive(dtls, &hello->source, (struct span){ hello->data, hello->length });
	datagrams_free(early);
}

struct dtls_status dtls_status(const struct dtls *dtls)
{
	struct dtls_status status = dtls->failure;
	const struct attempt *attempt;

	if (dtls_keys(dtls))
		status = (struct dtls_status){ .state = DTLS_ESTABLISHED };
	LL_FOREACH(dtls->attempts, attempt)
		if (status.state <= DTLS_HANDSHAKING && attempt->handshake)
			status = (struct dtls_status){ .state = DTLS_HANDSHAKING,
						       .party = attempt->address };
	status.state = status.state ?: DTLS_WAITING;
	status.role = dtls->terms.role;
	return status;
}

struct dtls_association dtls_save(const struct dtls *dtls)
{
	return dtls->associations[0];
}

void dtls_restore(struct dtls *dtls, const struct dtls_association *saved)
{
	if (!saved->keys.profile || dtls_keys(dtls))
		return;
	association_use(dtls, *saved);
	if (is_settled(dtls))
		close_attempts(dtls, DTLS_CLIENT);
}
