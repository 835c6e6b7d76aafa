/* SPDX-License-Identifier: BSD-2-Clause */
#include "call/choices.h"

/* Those that the fast path can do come first. */
static const char *const suites[OFFERED_SUITES + 1] = {
	"",
	"AES_CM_128_HMAC_SHA1_80",
	"AES_CM_128_HMAC_SHA1_32",
	"AEAD_AES_128_GCM",
	"AEAD_AES_256_GCM",
	"AES_256_CM_HMAC_SHA1_80",
	"AES_256_CM_HMAC_SHA1_32",
};

unsigned int suite_number(struct span name)
{
	unsigned int number = OFFERED_SUITES;

	while (number && !span_is_like(name, suites[number]))
		number--;
	return number;
}

const char *suite_name(unsigned int number)
{
	return suites[number];
}

void choices_update(struct side_choices *choices, const struct side_choices *update)
{
	/* What was ruled out for one profile says nothing about another. */
	if (update->profile) {
		choices->profile = update->profile;
		choices->barred_keyings = 0;
		choices->flags &= ~CHOICE_OFFER_OSRTP;
	}
	if (update->barred_suites || update->only_suites) {
		choices->barred_suites = update->barred_suites;
		choices->only_suites = update->only_suites;
	}
	choices->barred_keyings = update->barred_keyings ?: choices->barred_keyings;
	choices->ice = update->ice ?: choices->ice;
	choices->mux = update->mux ?: choices->mux;
	choices->dtls_setup = update->dtls_setup ?: choices->dtls_setup;
	choices->suite_order = update->suite_order ?: choices->suite_order;
	choices->fingerprint = update->fingerprint ?: choices->fingerprint;
	choices->ptime = update->ptime ?: choices->ptime;
	choices->flags |= update->flags;
}

void choices_prefer_suite(struct side_choices *choices, unsigned int number)
{
	for (unsigned int place = 0; number && place < OFFERED_SUITES; place++) {
		unsigned int there = choices->suite_order >> 4 * place & 0xf;

		if (!there)
			choices->suite_order |= number << 4 * place;
		if (!there || there == number)
			return;
	}
}

unsigned int choices_suite_place(const struct side_choices *choices, unsigned int number)
{
	for (unsigned int place = 0; number && place < OFFERED_SUITES; place++) {
		if ((choices->suite_order >> 4 * place & 0xf) == number)
			return place;
	}
	return OFFERED_SUITES + (number ?: OFFERED_SUITES + 1);
}

bool choices_allow_suite(const struct side_choices *choices, unsigned int number)
{
	return !(choices->barred_suites >> number & 1) &&
	       (!choices->only_suites || choices->only_suites >> number & 1);
}

void choices_for_webrtc(struct side_choices *choices)
{
	choices->profile = PROFILE_ALL;
	choices->barred_keyings |= KEYING_SDES;
	choices->ice = ICE_OPTION_FORCE;
	choices->mux |= MUX_REQUIRE;
	choices->flags |= CHOICE_GENERATE_MID;
}
