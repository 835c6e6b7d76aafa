/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/ice.h"

#include <sys/param.h>

#include "base/cleanup.h"
#include "base/hash.h"

/* A session remembers this many checks: 22 hours of them, at a browser's one in 2.5 s. */
#define SEEN_MAX 32768
#define SEEN_MIN 16

#define CHECKED_MAX 4 /* pairs among which a party may yet choose */
#define EARLY_MAX   4 /* branches of a fork that check before they answer */

/* A party that is still there sends a consent check at least this often (RFC 7675). */
#define CONSENT_INTERVAL (6 * SECOND)

/*
 * A session is our credentials, and the checks made with them. A check is valid on every flow that
 * has them, so those share one record. Nothing in a check tells its age, so a replay is known
 * only by its transaction id. The record grows with the call, and at SEEN_MAX drops its oldest.
 */
struct session {
	struct ice_credentials credentials;
	bool nominated; /* the party has nominated under them */
	bool inherited; /* and an earlier agent saw that check, which we would take for new */
	unsigned int users;
	__u32 *seen; /* a ring of keyed hashes of the ids */
	size_t room;
	size_t checks; /* that have been recorded */
	UT_hash_handle hh;
};

struct early_check {
	__u64 sender; /* the hash of its ufrag; 0 if the slot is free */
	struct endpoint source;
	bool nominated;
};

struct checked_source {
	__u64 sender; /* as above */
	struct endpoint source;
};

struct ice {
	struct session *current;
	struct session *former; /* after a restart, until the party nominates under `current` */
	struct session *next;	/* during a restart */
	__u64 party;		/* the hash of its ufrag; 0 until that is known */
	struct early_check *early;
	struct checked_source checked[CHECKED_MAX]; /* the latest first */
	bool told;				    /* that `current` is nominated */
};

static struct session *sessions;

static __u64 ufrag_hash(struct span ufrag)
{
	return hash_bytes(ufrag.length ? ufrag.data : "", ufrag.length) | 1;
}

static struct session *session_get(const struct ice_credentials *credentials)
{
	struct session *session;

	HASH_FIND(hh, sessions, credentials, sizeof(*credentials), session);
	if (!session) {
		auto_free struct session *made = calloc(1, sizeof(*made));

		if (!made)
			return NULL;
		made->credentials = *credentials;
		HASH_ADD(hh, sessions, credentials, sizeof(*credentials), made);
		if (!made->hh.tbl)
			return NULL;
		session = take_ptr(made);
	}
	session->users++;
	return session;
}

static void session_put(struct session *session)
{
	if (!session || --session->users)
		return;
	HASH_DEL(sessions, session); /* NOLINT(clang-analyzer-core.NullDereference) */
	explicit_bzero(&session->credentials, sizeof(session->credentials));
	free(session->seen);
	free(session);
}

/* Records a transaction. Returns true if it is new. */
static bool session_record(struct session *session, const __u8 *id)
{
	__u32 hash = (__u32)hash_bytes(id, STUN_ID_SIZE);

	for (size_t i = 0; i < MIN(session->checks, session->room); i++)
		if (session->seen[i] == hash)
			return false;
	if (!session->room || (session->checks == session->room && session->room < SEEN_MAX)) {
		size_t room = MAX(2 * session->room, SEEN_MIN);
		__u32 *seen = reallocarray(session->seen, room, sizeof(*seen));

		if (!seen)
			return false;
		session->seen = seen;
		session->room = room;
	}
	session->seen[session->checks++ % session->room] = hash;
	return true;
}

int ice_set(struct ice **ice, const struct flow_keys *keys)
{
	struct ice before;

	if (!*ice)
		*ice = calloc(1, sizeof(**ice));
	if (!*ice)
		return -ENOMEM;
	before = **ice;
	(*ice)->current = session_get(keys->ice);
	(*ice)->next = keys->next_ice ? session_get(keys->next_ice) : NULL;
	(*ice)->party = keys->ice_party.length ? ufrag_hash(keys->ice_party) : 0;
	(*ice)->told &= before.current == (*ice)->current;
	/* Chromium can stay with the old ones for good, if it paired its new port with them. */
	if (before.current && before.current != (*ice)->current && before.current->seen) {
		(*ice)->former = before.current;
		session_put(before.former);
	} else {
		session_put(before.current);
	}
	session_put(before.next);
	return (*ice)->current && (!keys->next_ice || (*ice)->next) ? 0 : -ENOMEM;
}

_Static_assert(SAVED_UFRAG_SIZE == ICE_UFRAG_LENGTH + 1, "a saved flow has room for our ufrag");

void ice_save(const struct ice *ice, struct saved_flow *saved)
{
	if (ice->current->nominated)
		memcpy(saved->nominated_under, ice->current->credentials.ufrag, SAVED_UFRAG_SIZE);
}

void ice_restore(struct ice *ice, const struct saved_flow *saved)
{
	if (strcmp(saved->nominated_under, ice->current->credentials.ufrag) == 0)
		ice->told = ice->current->nominated = ice->current->inherited = true;
}

bool ice_take_news(struct ice *ice)
{
	bool news = ice->current->nominated && !ice->told;

	ice->told |= news;
	return news;
}

void ice_close(struct ice *ice)
{
	if (!ice)
		return;
	session_put(ice->current);
	session_put(ice->former);
	session_put(ice->next);
	free(ice->early);
	free(ice);
}

static bool session_signed(const struct session *session, const struct stun_check *check)
{
	return session && span_is(check->our_ufrag, session->credentials.ufrag) &&
	       stun_verify(check, session->credentials.password);
}

/* As with a latch, a sender's first check stands until it nominates another. */
static void remember_early(struct ice *ice, __u64 sender, const struct endpoint *source,
			   bool nominated)
{
	struct early_check *slot;

	if (!ice->early)
		ice->early = calloc(EARLY_MAX, sizeof(*ice->early));
	if (!ice->early)
		return;
	slot = ice->early;
	while (slot < ice->early + EARLY_MAX - 1 && slot->sender && slot->sender != sender)
		slot++;
	if (slot->sender != sender || nominated)
		*slot = (struct early_check){ sender, *source, nominated };
}

bool ice_take_early(struct ice *ice, struct packet *packet)
{
	for (size_t i = 0; ice->early && i < EARLY_MAX; i++) {
		struct early_check *slot = &ice->early[i];

		if (!slot->sender || (ice->party && slot->sender != ice->party))
			continue;
		*packet = (struct packet){
			.now = clock_coarse(),
			.source = slot->source,
			.kind = PACKET_STUN,
			.proven = true,
			.nominated = slot->nominated,
		};
		slot->sender = 0;
		return true;
	}
	return false;
}

static void remember_checked(struct ice *ice, __u64 sender, const struct endpoint *source)
{
	size_t i = 0;

	while (i < CHECKED_MAX - 1 && !endpoint_equal(&ice->checked[i].source, source))
		i++;
	memmove(ice->checked + 1, ice->checked, i * sizeof(*ice->checked));
	ice->checked[0] = (struct checked_source){ sender, *source };
}

bool ice_has_checked(const struct ice *ice, const struct endpoint *source)
{
	for (size_t i = 0; i < CHECKED_MAX; i++)
		if (endpoint_equal(&ice->checked[i].source, source))
			return ice->checked[i].sender && ice->checked[i].sender == ice->party;
	return false;
}

/* May a valid check, which is answered with success, latch its source? */
static bool may_latch(struct ice *ice, struct session *session, const struct flow_view *flow,
		      const struct stun_check *check, const struct packet *packet)
{
	__u64 sender = ufrag_hash(check->sender_ufrag);
	bool fresh = session_record(session, check->id);

	session->nominated |= check->nominates;
	if (!view_is_latched_to(flow, &packet->source)) {
		if (!fresh)
			return false;
		if (session->inherited && flow->latched &&
		    packet->now < flow->heard + CONSENT_INTERVAL)
			return false;
	}
	remember_checked(ice, sender, &packet->source);
	/* Each branch of a fork has our password. Only the one whose SDP we have may latch. */
	if (!(flow->flags & FLOW_SIGNALLED) ||
	    (session != ice->next && ice->party && sender != ice->party)) {
		remember_early(ice, sender, &packet->source, check->nominates);
		return false;
	}
	if (check->nominates && session == ice->current)
		session_put(take_ptr(ice->former));
	return true;
}

void ice_check(struct ice *ice, const struct flow_view *flow, const struct packet *packet,
	       const __u8 *payload, struct ice_result *result)
{
	struct stun_check check;
	struct session *session;
	enum stun_status status;
	int rc = stun_parse(payload, packet->length, &check);

	*result = (struct ice_result){ .verdict = rc == -ENOMSG ? ICE_IN_ORDER : ICE_FAILED };
	if (rc)
		return;
	/* The RFC has an error to send here, but one who lacks the password is to hear nothing. */
	if (session_signed(ice->current, &check))
		session = ice->current;
	else if (session_signed(ice->next, &check))
		session = ice->next;
	else if (session_signed(ice->former, &check))
		session = ice->former;
	else
		return;

	/* A lite agent cannot take control, so it is the party that must change its role. */
	status = check.has_unknown  ? STUN_UNKNOWN_ATTRIBUTE
		 : check.controlled ? STUN_ROLE_CONFLICT
				    : STUN_SUCCESS;
	result->answer_length = stun_answer(&check, status, &packet->source,
					    session->credentials.password, result->answer);
	/* We never amplify. A check with the attributes that ICE requires is longer than this. */
	if (result->answer_length > packet->length)
		result->answer_length = 0;
	result->nominated = check.nominates;
	result->verdict = status == STUN_SUCCESS && may_latch(ice, session, flow, &check, packet)
				  ? ICE_PROVEN
				  : ICE_IN_ORDER;
}
