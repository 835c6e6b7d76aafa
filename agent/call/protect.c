/* SPDX-License-Identifier: BSD-2-Clause */
/* What each flow is told of its SRTP: whether it ends here, and under which keys. */
#include "call/internal.h"
#include "forward/flow.h"

int call_take_certificate(struct call *call, struct error *err)
{
	const struct certificate *own = datapath_certificate(call->calls->datapath);

	return part_set(&call->certificate, own, sizeof(*own)) ? error_no_memory(err) : 0;
}

/* Under a plain profile, keys are only an offer (RFC 8643), and the party takes RTP too. */
static bool takes_only_srtp(const struct call_flow *flow)
{
	return flow->stream->secure &&
	       (profile_parse(span_of(flow->stream->protocol)) & PROFILE_SECURE);
}

static enum protection_mode mode_of(const struct call_flow *flow)
{
	if (flow->negotiated && flow->negotiated->protection)
		return flow->negotiated->protection;
	/* A ClientHello often overtakes the answer. */
	if (!flow->described)
		return flow->stream->keyings & KEYING_DTLS ? PROTECTION_DTLS : PROTECTION_NONE;
	/* The relay's last words may be an offer to convert, which the party has yet to accept. */
	if (takes_only_srtp(flow))
		return PROTECTION_END_TO_END;
	return flow->stream->secure && !flow->side->local->converted ? PROTECTION_END_TO_END
								     : PROTECTION_NONE;
}

static bool can_receive(const struct call_flow *to, const struct call_flow *from)
{
	enum protection_mode sent = mode_of(from);

	if (mode_of(to) != PROTECTION_END_TO_END || sent == PROTECTION_END_TO_END)
		return true;
	/* A plain party passes only where the secure one was given its plain answer as it was. */
	return !protection_ends_here(sent) &&
	       !(takes_only_srtp(to) && (from->side->local->converted || to->leg->placed));
}

bool protections_fit(const struct call_flow *one, const struct call_flow *other)
{
	return can_receive(one, other) && can_receive(other, one);
}

static bool is_same_secret(const struct sdes_key *a, const struct sdes_key *b)
{
	return a->length == b->length && memcmp(a->key, b->key, a->length) == 0;
}

static bool is_same_key(const struct sdes_key *a, const struct sdes_key *b)
{
	return is_same_secret(a, b) && a->mki == b->mki && a->mki_length == b->mki_length &&
	       strcmp(a->suite, b->suite) == 0 && a->srtp_unencrypted == b->srtp_unencrypted &&
	       a->srtcp_unencrypted == b->srtcp_unencrypted &&
	       a->unauthenticated == b->unauthenticated;
}

static bool share_a_key(const struct stream *a, const struct stream *b)
{
	if (a->fingerprints && b->fingerprints &&
	    fingerprints_equal(a->fingerprints, b->fingerprints))
		return true;
	for (size_t i = 0; i < a->key_count; i++) {
		for (size_t k = 0; k < b->key_count; k++) {
			if (is_same_secret(&a->keys[i], &b->keys[k]))
				return true;
		}
	}
	return false;
}

bool protection_is_known_to(const struct call *call, const struct call_flow *flow)
{
	/* Keys of any other kind than SDES and DTLS cannot be compared. */
	if (mode_of(flow) != PROTECTION_END_TO_END || !takes_only_srtp(flow) ||
	    (!flow->stream->key_count && !flow->stream->fingerprints))
		return true;
	for (size_t i = 0; i < call->leg_count; i++) {
		const struct stream *said = description_stream(call->legs[i].remote, flow->index);

		if (said && share_a_key(said, flow->stream))
			return true;
	}
	return false;
}

/* Adds a stream's keys of the a=crypto line with this tag, and returns the new count. */
static size_t add_keys(struct sdes_key keys[SDES_MAX_KEYS], size_t count,
		       const struct stream *stream, __u32 tag)
{
	for (size_t i = 0; stream && i < stream->key_count && count < SDES_MAX_KEYS; i++) {
		size_t seen = 0;

		while (seen < count && !is_same_key(&keys[seen], &stream->keys[i]))
			seen++;
		if (stream->keys[i].tag == tag && seen == count)
			keys[count++] = stream->keys[i];
	}
	return count;
}

/* An answer picks one of the offer's a=crypto lines by repeating its tag (RFC 4568, 5.1.2). */
static void derive_end_to_end(const struct call *call, const struct call_flow *flow,
			      struct flow_terms *terms, struct sdes_key keys[SDES_MAX_KEYS])
{
	const struct leg *partner =
		leg_joined_to(call, flow->leg).leg ?: leg_partner(call, flow->leg);
	const struct stream *theirs = description_stream(partner->remote, flow->index);
	size_t offered = theirs ? theirs->key_count : 0;

	terms->keys.sdes = keys;
	for (size_t i = 0; i < offered; i++)
		terms->keys.sdes_count =
			add_keys(keys, terms->keys.sdes_count, flow->stream, theirs->keys[i].tag);
	terms->keys.sdes_unmatched = !terms->keys.sdes_count && flow->stream->key_count && offered;
}

void protection_derive(const struct call *call, const struct call_flow *flow,
		       struct flow_terms *terms, struct sdes_key keys[SDES_MAX_KEYS])
{
	const struct negotiated *negotiated = flow->negotiated;
	struct protection *protection = &terms->protection;

	protection->mode = mode_of(flow);
	if (protection->mode == PROTECTION_DTLS) {
		terms->dtls.certificate = call->certificate;
		terms->dtls.role = !negotiated		  ? DTLS_UNDECIDED
				   : negotiated->connects ? DTLS_CLIENT
							  : DTLS_SERVER;
		if (negotiated && flow->stream->fingerprints) {
			terms->dtls.association = negotiated->association;
			terms->dtls.party = *flow->stream->fingerprints;
		}
	} else if (negotiated && protection->mode == PROTECTION_SDES) {
		const struct stream *proposed = description_stream(flow->leg->pending, flow->index);
		size_t count = add_keys(keys, 0, flow->stream, negotiated->relay_key.tag);

		protection->party_keys = keys;
		protection->party_key_count =
			add_keys(keys, count, proposed, negotiated->relay_key.tag);
		protection->relay_key = &negotiated->relay_key;
	} else if (negotiated && protection->mode == PROTECTION_END_TO_END) {
		derive_end_to_end(call, flow, terms, keys);
	}
}
