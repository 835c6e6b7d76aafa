/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/protection.h"

#include <openssl/evp.h>

bool protection_is_partys_own(const struct line *line, bool is_tcp)
{
	struct span value = line->value;

	switch (line->kind) {
	case LINE_BUNDLE_ONLY:
	case LINE_CRYPTO:
	case LINE_FINGERPRINT:
	case LINE_KEYING:
	case LINE_TLS_ID:
		return true;
	case LINE_TCP_CONNECTION:
	case LINE_TCP_SETUP:
		return !is_tcp;
	case LINE_GROUP:
		return span_is_like(span_word(&value), "BUNDLE");
	default:
		/* Header extensions are not decrypted, so none may be encrypted (RFC 6904). */
		span_word(&value);
		return span_is_like(line->name, "extmap") &&
		       span_is_like(span_word(&value), "urn:ietf:params:rtp-hdrext:encrypt");
	}
}

bool protection_is_of(const struct line *line, unsigned int keyings)
{
	if (line->kind == LINE_CRYPTO)
		return keyings & KEYING_SDES;
	return (keyings & KEYING_DTLS) &&
	       (line->kind == LINE_FINGERPRINT || line->kind == LINE_TLS_ID ||
		line->kind == LINE_TCP_SETUP);
}

static void put_key(struct writer *out, const struct sdes_key *key, bool lifetime)
{
	unsigned char text[(SDES_KEY_MAX + 2) / 3 * 4 + 1];

	EVP_EncodeBlock(text, key->key, key->length);
	put_text(out, SPAN("a=crypto:"));
	put_number(out, key->tag);
	put_text(out, SPAN(" "));
	put_text(out, span_of(key->suite));
	put_text(out, SPAN(" inline:"));
	put_text(out, span_of((const char *)text));
	if (lifetime)
		put_text(out, SPAN("|2^31"));
	put_line(out, key->srtcp_unencrypted ? SPAN(" UNENCRYPTED_SRTCP") : SPAN(""));
}

void protection_put_keys(struct writer *out, const struct plan *plan, const struct stream *stream)
{
	for (size_t i = 0; i < stream->key_count; i++)
		put_key(out, &stream->keys[i], plan->key_lifetime);
	if (!(stream->keyings & KEYING_DTLS))
		return;
	put_text(out, SPAN("a=setup:"));
	put_line(out, span_of(setup_words[stream->setup]));
	put_text(out, SPAN("a=fingerprint:"));
	put_line(out, span_of(fingerprint_format(&plan->fingerprint).text));
}

static bool is_in_bundle(const struct stream *stream, size_t carrier)
{
	return stream->state == STREAM_OPEN && stream->bundled && stream->bundle == carrier;
}

void protection_put_bundles(struct writer *out, const struct plan *plan)
{
	for (size_t carrier = 0; carrier < plan->count; carrier++) {
		if (!is_in_bundle(&plan->streams[carrier], carrier))
			continue;
		put_text(out, SPAN("a=group:BUNDLE "));
		put_text(out, span_of(plan->streams[carrier].mid));
		for (size_t i = 0; i < plan->count; i++) {
			if (i != carrier && is_in_bundle(&plan->streams[i], carrier)) {
				put_text(out, SPAN(" "));
				put_text(out, span_of(plan->streams[i].mid));
			}
		}
		put_text(out, out->line_end);
	}
}
