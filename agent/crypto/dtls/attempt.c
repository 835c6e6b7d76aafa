/* SPDX-License-Identifier: BSD-2-Clause */
/* The life of one attempt, and the limits on how many there are. */
#include <event2/event.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "crypto/dtls/internal.h"

/* A flow can always have one attempt. These limit the rest, and so the memory that they take. */
#define FLOW_ATTEMPTS_MAX  8
#define EXTRA_ATTEMPTS_MAX 512

/* An attempt keeps its place this long even if it fails, which limits the CPU that a flow takes. */
#define HOLD_TIME (2 * SECOND)

/* OpenSSL would go on a little longer, and for ever if a ClientHello is never completed. */
#define HANDSHAKE_TIME (25 * SECOND)

/* What one handshake may be sent, repeats included. OpenSSL buffers what comes out of order. */
#define DATAGRAMS_MAX 96
#define BYTES_MAX     65536

static const struct timeval retry_after = { .tv_sec = 4 };
static const struct timeval forget_after = { .tv_sec = 60 };

struct datagram *datagram_copy(const struct endpoint *source, struct span data)
{
	struct datagram *copy = malloc(sizeof(*copy) + data.length);

	if (!copy)
		return NULL;
	*copy = (struct datagram){ .source = *source, .length = data.length };
	memcpy(copy->data, data.data, data.length);
	return copy;
}

void datagrams_free(struct datagram *list)
{
	struct datagram *datagram, *next;

	LL_FOREACH_SAFE(list, datagram, next)
		free(datagram);
}

static void send_flight(const struct attempt *attempt, const struct flight *flight)
{
	const struct dtls_owner *owner = &attempt->dtls->context->owner;

	if (flight->length)
		owner->send(owner->context, attempt->dtls->id, &attempt->address,
			    (struct span){ (const char *)flight->data, flight->length });
}

static void stop_handshake(struct attempt *attempt)
{
	turns_cancel(&attempt->dtls->context->turns, &attempt->turn);
	handshake_close(take_ptr(attempt->handshake));
	datagrams_free(take_ptr(attempt->inbox));
}

void attempt_close(struct attempt *attempt)
{
	struct dtls *dtls = attempt->dtls;

	stop_handshake(attempt);
	LL_DELETE(dtls->attempts, attempt);
	if (dtls->attempts)
		dtls->context->extra_attempts--;
	if (attempt->timer)
		event_free(attempt->timer);
	explicit_bzero(&attempt->result, sizeof(attempt->result));
	free(attempt);
}

bool attempt_adopt(struct attempt *attempt)
{
	struct dtls *dtls = attempt->dtls;
	const struct dtls_owner *owner = &dtls->context->owner;
	const struct fingerprint *shown = &attempt->result.party[dtls->terms.party.items[0].hash];
	struct attempt *other, *next;

	if (!attempt->result.keys.profile || !fingerprints_contain(&dtls->terms.party, shown))
		return false;
	association_use(dtls, (struct dtls_association){ dtls->terms.association, *shown,
							 attempt->result.keys });
	attempt->result = (struct handshake_result){ 0 };
	attempt->state = DTLS_ESTABLISHED;
	dtls->context->ended[DTLS_ESTABLISHED]++;
	LL_FOREACH_SAFE(dtls->attempts, other, next)
		if (other != attempt && other->role == DTLS_CLIENT)
			attempt_close(other);
	owner->keyed(owner->context, dtls->id, &attempt->address);
	send_flight(attempt, &attempt->last_flight);
	return true;
}

static void fail(struct attempt *attempt, enum dtls_state state)
{
	struct dtls *dtls = attempt->dtls;
	const struct dtls_owner *owner = &dtls->context->owner;
	struct dtls_status status = { state, attempt->role, attempt->address, attempt->why };

	if (state == DTLS_TIMED_OUT)
		status.why = "it did not answer in time";
	if (state == DTLS_WRONG_FINGERPRINT)
		status.why = "its certificate does not match the a=fingerprint in the party's SDP";
	attempt->state = state;
	dtls->context->ended[state]++;
	/* The states are in the order of how much they tell. */
	if (state >= dtls->failure.state)
		dtls->failure = status;
	owner->failed(owner->context, dtls->id, &status);
}

/*
 * A server that is shown the wrong certificate holds its last flight back, and sends no alert. The
 * certificate may be in an answer that is still on its way, and a browser does not try twice.
 */
static void end(struct attempt *attempt, int rc, const struct flight *flight)
{
	stop_handshake(attempt);
	evtimer_add(attempt->timer, rc && attempt->insists ? &retry_after : &forget_after);
	if (!rc) {
		attempt->last_flight = *flight;
		if (!attempt_adopt(attempt))
			fail(attempt, DTLS_WRONG_FINGERPRINT);
		return;
	}
	send_flight(attempt, flight);
	fail(attempt, rc == -ETIMEDOUT	    ? DTLS_TIMED_OUT
		      : rc == -EKEYREJECTED ? DTLS_WRONG_FINGERPRINT
					    : DTLS_FAILED);
}

static void take_step(void *context)
{
	struct attempt *attempt = context;
	auto_free struct datagram *datagram = attempt->inbox;
	struct span data = { 0 };
	struct timeval timeout;
	struct flight flight;
	int rc;

	if (datagram) {
		attempt->inbox = datagram->next;
		data = (struct span){ datagram->data, datagram->length };
	}
	rc = handshake_step(attempt->handshake, data, &flight, &attempt->result, &attempt->why);
	if (rc != -EAGAIN) {
		end(attempt, rc, &flight);
		return;
	}
	send_flight(attempt, &flight);
	if (attempt->inbox)
		turns_ask(&attempt->dtls->context->turns, &attempt->turn);
	evtimer_add(attempt->timer,
		    handshake_timeout(attempt->handshake, &timeout) ? &timeout : &retry_after);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
	struct attempt *attempt = context;
	struct dtls *dtls = attempt->dtls;
	struct endpoint address = attempt->address;
	bool again = attempt->insists && attempt->state != DTLS_ESTABLISHED;

	(void)fd, (void)what;
	if (attempt->handshake && clock_coarse() < attempt->give_up_at) {
		turns_ask(&dtls->context->turns, &attempt->turn);
	} else if (attempt->handshake) {
		end(attempt, -ETIMEDOUT, &(struct flight){ 0 });
	} else {
		attempt_close(attempt);
		if (again)
			dtls_dial(dtls, &address, true);
	}
}

struct attempt *attempt_open(struct dtls *dtls, const struct endpoint *address, enum rank rank,
			     struct handshake *handshake)
{
	struct attempt *attempt = handshake ? malloc(sizeof(*attempt)) : NULL;
	__u64 now = clock_coarse();

	if (!attempt) {
		handshake_close(handshake);
		return NULL;
	}
	*attempt = (struct attempt){ .dtls = dtls,
				     .address = *address,
				     .rank = rank,
				     .role = dtls->terms.role,
				     .state = DTLS_HANDSHAKING,
				     .held_until = now + HOLD_TIME,
				     .give_up_at = now + HANDSHAKE_TIME,
				     .handshake = handshake,
				     .turn = { .run = take_step, .context = attempt } };
	if (dtls->attempts)
		dtls->context->extra_attempts++;
	LL_APPEND(dtls->attempts, attempt);
	attempt->timer = evtimer_new(dtls->context->loop, on_timer, attempt);
	if (!attempt->timer) {
		attempt_close(attempt);
		return NULL;
	}
	turns_ask(&dtls->context->turns, &attempt->turn);
	return attempt;
}

bool attempts_make_room(struct dtls *dtls, enum rank rank)
{
	struct attempt *attempt, *victim = NULL;
	__u64 now = clock_coarse();
	unsigned int count = 0;

	LL_FOREACH(dtls->attempts, attempt) {
		bool yields =
			attempt->rank > rank || (now >= attempt->held_until &&
						 (attempt->rank == rank || !attempt->handshake));

		if (yields && (!victim || attempt->rank > victim->rank))
			victim = attempt;
		count++;
	}
	if (!count ||
	    (count < FLOW_ATTEMPTS_MAX && dtls->context->extra_attempts < EXTRA_ATTEMPTS_MAX))
		return true;
	if (victim)
		attempt_close(victim);
	return victim;
}

int attempt_receive(struct attempt *attempt, const struct endpoint *source, struct span datagram)
{
	struct datagram *copy;

	/* With ICE, the party may move to another pair in the middle of the handshake. */
	attempt->address = *source;
	if (attempt->state == DTLS_ESTABLISHED && handshake_peek(datagram).has_finished)
		send_flight(attempt, &attempt->last_flight);
	if (!attempt->handshake)
		return attempt->state == DTLS_ESTABLISHED ? 0 : -EBADMSG;

	attempt->received_bytes += datagram.length;
	if (++attempt->received > DATAGRAMS_MAX || attempt->received_bytes > BYTES_MAX) {
		attempt->why = "the party sent more than any handshake needs";
		end(attempt, -EPROTO, &(struct flight){ 0 });
		return -EBADMSG;
	}
	copy = datagram_copy(source, datagram);
	if (!copy)
		return -EBUSY;
	LL_APPEND(attempt->inbox, copy);
	turns_ask(&attempt->dtls->context->turns, &attempt->turn);
	return 0;
}
