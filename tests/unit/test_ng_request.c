/* SPDX-License-Identifier: BSD-2-Clause */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>

#include "control/ng/json.h"
#include "control/ng/request.h"

static char ignored[256];
static const struct ng_templates templates = { 4,
					       { { "web", "ICE=force direction=a direction=b" },
						 { "answer", "replace-origin" },
						 { "loop", "template=loop template=loop" },
						 { "default", "TOS=8" } } };

static void on_ignored(void *context, struct span name, struct span value, const char *reason)
{
	size_t length = strlen(ignored);

	(void)context;
	(void)reason;
	snprintf(ignored + length, sizeof(ignored) - length, "%.*s=%.*s;", SPAN_ARGS(name),
		 SPAN_ARGS(value));
}

/* Takes JSON with ' for ", which is easier on the eye than bencode. Good until the next call. */
static const struct ng_request *request_of(const char *keys)
{
	static struct ng_request request;
	static char bencoded[1024];
	struct bencode_writer out = { .data = bencoded, .size = sizeof(bencoded) };
	struct bencode message;
	struct span body;
	char json[1024];

	snprintf(json, sizeof(json), "{%s}", keys);
	for (char *quote = json; (quote = strchr(quote, '\''));)
		*quote = '"';
	assert_int_equal(ng_json_read(span_of(json), &out), 0);
	body = (struct span){ out.data, out.length };
	assert_int_equal(bencode_parse(&body, &message), 0);
	ignored[0] = '\0';
	ng_request_read(message, &request, &(struct ng_reading){ &templates, on_ignored, NULL });
	return &request;
}

#define FORMS(...) ((const char *const[]){ __VA_ARGS__, NULL })

/* Steps through a list of FORMS(); NULL at its end. */
static const struct ng_request *next_form(const char *const **forms)
{
	return **forms ? request_of(*(*forms)++) : NULL;
}

static void names_fold_and_values_do_not(void **state)
{
	const struct ng_request *request;
	const char *const *forms;

	(void)state;
	forms = FORMS("'from-tag':'A_b'", "'From Tag':'A_b'", "'FROM_TAG':'A_b'",
		      "'from-tag':'x','rtpp-flags':'from-tag=A_b'",
		      "'rtpp_flags':'from-tag=A_b','from-tag':'x'");
	while ((request = next_form(&forms)))
		assert_true(span_is(request->media.from_tag, "A_b"));
	forms = FORMS("'flags':['SIP-source-address']", "'flags':['SIP source address']",
		      "'flags':'sip_source_address'");
	while ((request = next_form(&forms)))
		assert_int_equal(request->flags, NG_SIP_SOURCE);
	assert_true(span_is(request_of("'call-id':42")->media.call_id, "42"));
}

static void every_form_of_a_list_says_the_same(void **state)
{
	const struct ng_request *request;
	const char *const *forms;

	(void)state;
	forms = FORMS("'replace':['origin','session-connection','SDP version']",
		      "'flags':['replace-origin','replace-SDP-version']",
		      "'replace':'origin','Replace':'sdp_version'",
		      "'rtpp-flags':'replace=[origin SDP-version]'",
		      "'rtpp-flags':' flags=[replace-origin]  replace=SDP-version'");
	while ((request = next_form(&forms))) {
		assert_int_equal(request->edits.replace, SDP_REPLACE_ORIGIN | SDP_REPLACE_VERSION);
		assert_string_equal(ignored, "");
	}
	forms = FORMS(
		"'codec':{'strip':['all'],'except':['PCMA','telephone-event']}",
		"'flags':['codec-strip-all','codec-except=PCMA','codec-except-telephone-event']",
		"'codec-strip':'all','codec except':['PCMA','telephone-event']",
		"'rtpp-flags':'codec=[strip=all except=[PCMA telephone-event]]'");
	while ((request = next_form(&forms))) {
		assert_int_equal(request->edits.strip.count, 1);
		assert_int_equal(request->edits.except.count, 2);
		assert_true(span_is(request->edits.except.names[1], "telephone-event"));
	}
	forms = FORMS("'direction':['internal','external','third']",
		      "'to-interface':'external','from-interface':'internal'",
		      "'rtpp-flags':'internal external'",
		      "'rtpp-flags':'direction=internal direction=external'");
	while ((request = next_form(&forms))) {
		assert_true(span_is(request->media.from_interface, "internal"));
		assert_true(span_is(request->media.to_interface, "external"));
	}
}

static void numbers_come_as_integers_or_digits(void **state)
{
	const struct ng_request *request;
	const char *const *forms;

	(void)state;
	forms = FORMS("'delete delay':5", "'delete-delay':'5'", "'rtpp-flags':'delete-delay=5'");
	while ((request = next_form(&forms)))
		assert_int_equal(request->delete_delay, 5);
	assert_int_equal(request_of("'delete-delay':'soon'")->delete_delay, -1);
	forms = FORMS("'SIP-code':183", "'sip code':'183'", "'flags':['SIP-code=183']");
	while ((request = next_form(&forms)))
		assert_int_equal(request->media.sip_code, 183);
	assert_int_equal(request_of("'SIP-code':'<null>'")->media.sip_code, 0);
	assert_int_equal(request_of("'TOS':184")->media.tos, 184);
	assert_int_equal(request_of("'TOS':-9")->media.tos, -1);
	assert_false(request_of("'TOS':256")->media.has_tos);
}

static void a_policy_is_taken_or_objected_to(void **state)
{
	const struct ng_request *request;
	const char *const *forms;

	(void)state;
	forms = FORMS("'latch':'open'", "'flags':['latch-open']", "'flags':['latch=Open']",
		      "'rtpp-flags':'latch=open'");
	while ((request = next_form(&forms))) {
		assert_true(request->media.has_policy);
		assert_int_equal(request->media.policy, LATCH_OPEN);
	}
	assert_non_null(
		strstr(request_of("'latch':'authenticate'")->objection.text, "authenticated"));
	assert_non_null(
		strstr(request_of("'received-from':['IP4','host']")->objection.text, "'host'"));
}

static void what_cannot_be_done_is_named(void **state)
{
	const struct ng_request *request;
	const char *const *forms;

	(void)state;
	forms = FORMS("'command':'offer','flags':['always-transcode']",
		      "'command':'answer','codec':{'accept':['PCMA']}");
	while ((request = next_form(&forms)))
		assert_non_null(strstr(request->warning.text, "does not transcode"));
	assert_string_equal(
		request_of("'command':'delete','flags':['always-transcode']")->warning.text, "");
	forms = FORMS("'flags':['record-call']", "'record call':'yes'", "'record-call':true");
	while ((request = next_form(&forms)))
		assert_int_equal(request->media.recording, RECORDING_ON);
	forms = FORMS("'record-call':'off'", "'codec':{'transcode':[]}", "'T.38':['stop']");
	while ((request = next_form(&forms)))
		assert_string_equal(request->objection.text, "");
}

static void the_unknown_is_reported_and_changes_nothing(void **state)
{
	const struct ng_request *request = request_of(
		"'hum':{},'flags':['sparkle','tint=red','symmetric'],'replace':['moon']");

	(void)state;
	assert_string_equal(ignored, "hum=;sparkle=;tint=;replace=moon;");
	assert_null(strstr(request->warning.text, "red"));
	assert_non_null(strstr(request->warning.text, "replace=moon: latchd does not know it"));
	assert_int_equal(request->flags | request->edits.replace, 0);
	assert_string_equal(request->objection.text, "");
}

static void a_profile_may_come_in_parts(void **state)
{
	static const char *const cases[][2] = {
		{ "'rtpp-flags':'SRTP'", "RTP/SAVP" },
		{ "'rtpp-flags':'SRTP AVPF'", "RTP/SAVPF" },
		{ "'rtpp-flags':'AVP'", "RTP/AVP" },
		{ "'rtpp-flags':'AVPF DTLS'", "UDP/TLS/RTP/SAVPF" },
		{ "'rtpp-flags':'RTP/SAVPF RTP'", "RTP/AVPF" },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(request_of(cases[i][0])->media.receiver.profile,
				 profile_parse(span_of(cases[i][1])));
}

static void every_form_of_an_attribute_edit_says_the_same(void **state)
{
	const char *const *forms =
		FORMS("'sdp-attr':{'audio':{'substitute':[['fmtp:9','a:b=c']]}}",
		      "'flags':['sdp-attr-substitute-audio-fmtp:9>a:b--c']",
		      "'rtpp-flags':'sdp-attr=[audio=[substitute=[[fmtp:9 a:b=c]]]]'",
		      "'sdp-attr':'[audio=[substitute=[[fmtp:9 a:b=c]]]]'");
	const struct ng_request *request;

	(void)state;
	while ((request = next_form(&forms))) {
		const struct sdp_attribute_edit *edit = request->edits.attributes;

		assert_int_equal(request->edits.attribute_count, 1);
		assert_int_equal(edit->verb, SDP_SUBSTITUTE);
		assert_true(span_is(edit->type, "audio") && span_is(edit->old, "fmtp:9") &&
			    span_is(edit->new, "a:b=c"));
	}
	request = request_of("'sdp-attr':{'audio':{'add':['x\\nc=IN IP4 192.0.2.1']}}");
	assert_int_equal(request->edits.attribute_count, 0);
	assert_non_null(strstr(request->warning.text, "sdp-attr"));
}

static void a_request_overrides_its_templates(void **state)
{
	const struct ng_request *request =
		request_of("'command':'answer','rtpp-flags':'template=Web direction=c'");

	(void)state;
	assert_int_equal(request->media.receiver.ice, ICE_OPTION_FORCE);
	assert_int_equal(request->edits.replace, SDP_REPLACE_ORIGIN);
	assert_true(span_is(request->media.from_interface, "c") &&
		    span_is(request->media.to_interface, "b"));
	assert_int_equal(request->media.tos, 8);
	assert_non_null(strstr(request_of("'template':'none'")->warning.text, "no such template"));
	assert_non_null(strstr(request_of("'template':'loop'")->objection.text, "nest"));
}

static void json_replies_hold_any_bytes(void **state)
{
	struct span reply = SPAN("d2:a\xff"
				 "l2:\"\ni-3eee");
	char json[64];
	size_t length = ng_json_write(reply, json, sizeof(json));

	(void)state;
	assert_true(span_is((struct span){ json, length }, "{\"a\\\\xff\":[\"\\\"\\n\",-3]}"));
	assert_int_equal(ng_json_write(reply, json, length - 1), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(names_fold_and_values_do_not),
		cmocka_unit_test(every_form_of_a_list_says_the_same),
		cmocka_unit_test(numbers_come_as_integers_or_digits),
		cmocka_unit_test(a_policy_is_taken_or_objected_to),
		cmocka_unit_test(what_cannot_be_done_is_named),
		cmocka_unit_test(the_unknown_is_reported_and_changes_nothing),
		cmocka_unit_test(a_profile_may_come_in_parts),
		cmocka_unit_test(every_form_of_an_attribute_edit_says_the_same),
		cmocka_unit_test(a_request_overrides_its_templates),
		cmocka_unit_test(json_replies_hold_any_bytes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
