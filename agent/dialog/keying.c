/* SPDX-License-Identifier: BSD-2-Clause */
#include "dialog/keying.h"

#include <stdlib.h>

#include "crypto/suite.h"

#define BOTH_KEYINGS (KEYING_SDES | KEYING_DTLS)

static unsigned int profile_of(const struct stream *stream)
{
	return stream->transport == TRANSPORT_RTP ? profile_parse(span_of(stream->protocol)) : 0;
}

static unsigned int onward_profile(const struct stream *said, const struct side_choices *choices)
{
	unsigned int profile = choices->profile ?: profile_of(said);

	if (choices->flags & CHOICE_OFFER_TWINS)
		profile |= PROFILE_SECURE;
	else if (choices->flags & CHOICE_OFFER_OSRTP)
		profile &= ~(PROFILE_SECURE | PROFILE_DTLS);
	return choices->barred_keyings & KEYING_DTLS ? profile & ~PROFILE_DTLS : profile;
}

/* Returns the ways in which the relay may key an offer of this profile. */
static unsigned int onward_keyings(unsigned int profile, const struct side_choices *choices)
{
	if (!(profile & PROFILE_SECURE) && !(choices->flags & CHOICE_OFFER_OSRTP))
		return 0;
	return (profile & PROFILE_DTLS ? KEYING_DTLS : BOTH_KEYINGS) & ~choices->barred_keyings;
}

static unsigned int number_of(const struct sdes_key *key)
{
	return suite_number(span_of(key->suite));
}

bool keying_needs_conversion(const struct stream *said, const struct side_choices *sender,
			     const struct side_choices *receiver)
{
	unsigned int own = profile_of(said), profile = onward_profile(said, receiver);
	unsigned int allowed = onward_keyings(profile, receiver);

	if (!own)
		return false;
	if (((own ^ profile) & PROFILE_SECURE) || (receiver->flags & CHOICE_OFFER_TWINS))
		return true;
	if (!(own & PROFILE_SECURE) && said->keyings && (sender->flags & CHOICE_ACCEPT_OSRTP))
		return true;
	/* A secure stream with neither kind of key has some other, which only the parties know. */
	if (!allowed || ((own & PROFILE_SECURE) && !said->keyings))
		return false;
	if (!(said->keyings & allowed) || ((sender->flags | receiver->flags) & CHOICE_CONVERT))
		return true;
	/* To ask for plain RTP/SAVP in place of another secure profile is to ask for SDES. */
	if (receiver->profile == (PROFILE_RTP | PROFILE_SECURE) && own != receiver->profile &&
	    !said->key_count)
		return true;
	for (size_t i = 0; (allowed & KEYING_SDES) && i < said->key_count; i++) {
		if (!choices_allow_suite(receiver, number_of(&said->keys[i])))
			return true;
	}
	return false;
}

void keying_pass_on(struct stream *local, const struct stream *said,
		    const struct side_choices *receiver)
{
	unsigned int own = profile_of(said), profile = onward_profile(said, receiver);
	unsigned int barred = receiver->barred_keyings;

	/* A secure stream cannot do without its keys. */
	if (!own || ((own & PROFILE_SECURE) && barred == BOTH_KEYINGS))
		return;
	if (profile != own)
		stream_set_names(local, span_of(said->type), span_of(profile_name(profile)));
	local->hidden_keyings = barred;
}

struct keying_past keying_past(const struct call *call, const struct leg *leg, size_t index)
{
	return (struct keying_past){ description_stream(leg_side(call, leg)->local, index),
				     description_stream(leg->remote, index),
				     leg_negotiated(leg, index) };
}

static enum protection_mode protection_before(struct keying_past past)
{
	return past.negotiated ? past.negotiated->protection : PROTECTION_NONE;
}

/* A key stays the same for as long as its suite does, so that a refresh changes nothing. */
static struct sdes_key relay_key(const char *suite, __u32 tag, struct keying_past past)
{
	struct sdes_key key = { .length = suite_key_length(suite), .tag = tag };
	const struct sdes_key *earlier = NULL;

	for (size_t i = 0; past.local && i < past.local->key_count; i++) {
		if (strcmp(past.local->keys[i].suite, suite) == 0)
			earlier = &past.local->keys[i];
	}
	if (protection_before(past) == PROTECTION_SDES &&
	    strcmp(past.negotiated->relay_key.suite, suite) == 0)
		earlier = &past.negotiated->relay_key;
	span_copy(key.suite, sizeof(key.suite), span_of(suite));
	if (earlier)
		memcpy(key.key, earlier->key, sizeof(key.key));
	else
		arc4random_buf(key.key, key.length);
	return key;
}

static bool has_suite(const struct stream *stream, unsigned int number)
{
	for (size_t i = 0; i < stream->key_count; i++) {
		if (number_of(&stream->keys[i]) == number)
			return true;
	}
	return false;
}

static void offer_keys(struct stream *local, const struct stream *said,
		       const struct side_choices *choices, struct keying_past past)
{
	bool no_new = (choices->flags & CHOICE_NO_NEW_SUITES) && said->key_count;

	if (protection_before(past) == PROTECTION_SDES &&
	    choices_allow_suite(choices, number_of(&past.negotiated->relay_key))) {
		local->keys[local->key_count++] = past.negotiated->relay_key;
		return;
	}
	for (unsigned int place = 0; place <= 2 * OFFERED_SUITES; place++) {
		for (unsigned int number = 1; number <= OFFERED_SUITES; number++) {
			if (choices_suite_place(choices, number) != place ||
			    !choices_allow_suite(choices, number) ||
			    (no_new && !has_suite(said, number)))
				continue;
			local->keys[local->key_count] =
				relay_key(suite_name(number), local->key_count + 1, past);
			local->key_count++;
		}
	}
}

int keying_offer(struct stream *local, const struct stream *said,
		 const struct side_choices *choices, struct keying_past past, struct error *err)
{
	unsigned int profile = onward_profile(said, choices);

	stream_set_names(local, span_of(said->type), span_of(profile_name(profile)));
	local->keyings = onward_keyings(profile, choices);
	if (local->keyings & KEYING_SDES)
		offer_keys(local, said, choices, past);
	if (!local->key_count)
		local->keyings &= ~KEYING_SDES;
	if (local->keyings & KEYING_DTLS)
		local->setup = SETUP_ACTPASS;
	if ((profile & PROFILE_SECURE) && !local->keyings)
		return error_set(
			err, -CALL_INVALID,
			"%s needs keys, but the options rule out DTLS and each SDES suite; "
			"allow one, or ask for RTP/AVP",
			local->protocol);
	return 0;
}

/* Returns the best of the party's keys that can be used, or NULL. */
static const struct sdes_key *choose_key(const struct stream *offered,
					 const struct side_choices *choices)
{
	const struct sdes_key *best = NULL;

	for (size_t i = 0; i < offered->key_count; i++) {
		const struct sdes_key *key = &offered->keys[i];

		if (suite_obstacle(key) || key->srtp_unencrypted)
			continue;
		if (!best || choices_suite_place(choices, number_of(key)) <
				     choices_suite_place(choices, number_of(best)))
			best = key;
	}
	return best;
}

/* Chooses among the keyings that the party and the relay both have. */
static enum protection_mode choose_protection(unsigned int keyings, const struct stream *said,
					      const struct side_choices *choices,
					      struct keying_past past)
{
	if (keyings & ~choices->barred_keyings)
		keyings &= ~choices->barred_keyings;
	if (keyings != BOTH_KEYINGS)
		return keyings == KEYING_SDES ? PROTECTION_SDES
		       : keyings	      ? PROTECTION_DTLS
					      : PROTECTION_NONE;
	if (profile_of(said) & PROFILE_DTLS)
		return PROTECTION_DTLS;
	return protection_before(past)
		       ?: choices->flags & CHOICE_PREFER_SDES ? PROTECTION_SDES
							      : PROTECTION_DTLS;
}

static unsigned int usable_keyings(const struct stream *offered, const struct side_choices *choices)
{
	return (choose_key(offered, choices) ? KEYING_SDES : 0) |
	       (offered->fingerprints ? KEYING_DTLS : 0);
}

bool keying_can_accept(const struct stream *offered, const struct side_choices *choices)
{
	unsigned int profile = profile_of(offered);

	return profile && (!(profile & PROFILE_SECURE) || usable_keyings(offered, choices));
}

/* Is it the DTLS endpoint that it was? Without ICE, one that has moved is a new one (RFC 8842). */
static bool is_same_endpoint(const struct stream *said, const struct negotiated *negotiated,
			     struct keying_past past)
{
	return protection_before(past) == PROTECTION_DTLS && past.remote->fingerprints &&
	       fingerprints_equal(said->fingerprints, past.remote->fingerprints) &&
	       said->tls_id == past.remote->tls_id &&
	       (negotiated->uses_ice || endpoint_equal(&said->rtp, &past.remote->rtp));
}

static void associate(struct negotiated *negotiated, const struct stream *said, bool connects,
		      struct keying_past past)
{
	bool same =
		is_same_endpoint(said, negotiated, past) && connects == past.negotiated->connects;

	negotiated->connects = connects;
	negotiated->association = same ? past.negotiated->association : arc4random() | 1;
}

bool keying_take_answer(struct negotiated *negotiated, const struct stream *answered,
			const struct side_choices *choices, struct keying_past past)
{
	const struct stream *local = past.local;
	const struct sdes_key *ours = NULL;

	/* An answer picks one a=crypto line by repeating its tag and suite (RFC 4568, 5.1.2). */
	for (size_t i = 0; !ours && i < answered->key_count; i++) {
		const struct sdes_key *theirs = &answered->keys[i];

		for (size_t k = 0; k < local->key_count; k++) {
			if (local->keys[k].tag == theirs->tag && !suite_obstacle(theirs) &&
			    span_is_like(span_of(theirs->suite), local->keys[k].suite))
				ours = &local->keys[k];
		}
	}

	unsigned int keyings =
		(ours ? KEYING_SDES : 0) | (answered->fingerprints ? KEYING_DTLS : 0);

	negotiated->protection =
		choose_protection(keyings & local->keyings, answered, choices, past);
	if (ours && negotiated->protection == PROTECTION_SDES)
		negotiated->relay_key = *ours;
	if (negotiated->protection == PROTECTION_DTLS)
		associate(negotiated, answered, answered->setup != SETUP_ACTIVE, past);
	return negotiated->protection ||
	       !((profile_of(local) | profile_of(answered)) & PROFILE_SECURE);
}

static bool answers_active(const struct stream *offered, const struct negotiated *negotiated,
			   const struct side_choices *choices, struct keying_past past)
{
	if (offered->setup != SETUP_ACTPASS)
		return offered->setup == SETUP_PASSIVE;
	if (is_same_endpoint(offered, negotiated, past))
		return past.negotiated->connects;
	/* Without ICE, a party behind a NAT cannot be reached until it has sent something. */
	return choices->dtls_setup ? choices->dtls_setup == SETUP_ACTIVE : negotiated->uses_ice;
}

void keying_answer(struct negotiated *negotiated, struct stream *local,
		   const struct stream *offered, const struct side_choices *choices,
		   struct keying_past past)
{
	if (!(profile_of(offered) & PROFILE_SECURE) &&
	    !(choices->flags & (CHOICE_ACCEPT_OSRTP | CHOICE_OFFER_OSRTP)))
		return;

	const struct sdes_key *theirs = choose_key(offered, choices);

	negotiated->protection =
		choose_protection(usable_keyings(offered, choices), offered, choices, past);
	if (theirs && negotiated->protection == PROTECTION_SDES) {
		negotiated->relay_key = relay_key(theirs->suite, theirs->tag, past);
		negotiated->relay_key.srtcp_unencrypted = theirs->srtcp_unencrypted;
		local->keyings = KEYING_SDES;
		local->keys = &negotiated->relay_key;
		local->key_count = 1;
	} else if (negotiated->protection == PROTECTION_DTLS) {
		associate(negotiated, offered, answers_active(offered, negotiated, choices, past),
			  past);
		local->keyings = KEYING_DTLS;
		local->setup = negotiated->connects ? SETUP_ACTIVE : SETUP_PASSIVE;
	}
}

void keying_remember(struct side_choices *choices, const struct stream *said,
		     const struct negotiated *negotiated)
{
	choices->profile = profile_of(said);
	choices->flags &= ~CHOICE_OFFER_TWINS;
	if (!negotiated->protection) {
		choices->flags &= ~CHOICE_OFFER_OSRTP;
		return;
	}
	/* A browser takes no stream without these, even one that is added later. */
	if (negotiated->protection == PROTECTION_DTLS && negotiated->uses_ice) {
		choices->ice = choices->ice ?: ICE_OPTION_FORCE;
		choices->mux = choices->mux ?: negotiated->muxed ? MUX_OFFER : 0;
	}
	choices->barred_keyings =
		negotiated->protection == PROTECTION_SDES ? KEYING_DTLS : KEYING_SDES;
	if (!(choices->profile & PROFILE_SECURE))
		choices->flags |= CHOICE_OFFER_OSRTP;
}
