/* SPDX-License-Identifier: BSD-2-Clause */
/* The readers of words.c. Each puts one value in its place in the request. A flag is its own value.
 */
#include "control/ng/words.h"
#include "forward/names.h"

#define PTIME_MAX 1000 /* ms */

static void *field(struct ng_request *request, const struct ng_word *word)
{
	return (char *)request + word->offset;
}

/* Yields the two arguments of "%.*s" for a word's first name. */
#define NAME_ARGS(word) (int)strcspn((word)->names, " |"), (word)->names

bool ng_set(struct ng_request *request, const struct ng_word *word, struct span value)
{
	(void)value;
	*(unsigned int *)field(request, word) = word->bits;
	return true;
}

bool ng_add(struct ng_request *request, const struct ng_word *word, struct span value)
{
	(void)value;
	*(unsigned int *)field(request, word) |= word->bits;
	return true;
}

bool ng_read_text(struct ng_request *request, const struct ng_word *word, struct span value)
{
	*(struct span *)field(request, word) = value;
	return true;
}

bool ng_read_number(struct ng_request *request, const struct ng_word *word, struct span value)
{
	return !bencode_integer((struct bencode){ BENCODE_STRING, value }, field(request, word));
}

bool ng_read_name(struct ng_request *request, const struct ng_word *word, struct span value)
{
	struct sdp_names *list = field(request, word);

	if (list->count == SDP_MAX_NAMES)
		return ng_object(request, "%.*s: more than %d are named", NAME_ARGS(word),
				 SDP_MAX_NAMES);
	list->names[list->count++] = value;
	return true;
}

/* `received-from` names the family first, which the address shows well enough. */
bool ng_read_address(struct ng_request *request, const struct ng_word *word, struct span value)
{
	if (!value.length || ng_name_is(value, "ip4|ip6|ipv4|ipv6") ||
	    !ip_parse(value, field(request, word)))
		return true;
	return ng_object(request, "%.*s: '%.*s' is not an IP address", NAME_ARGS(word),
			 SPAN_ARGS(value));
}

/* Of these opposites the later one counts, as in rtpengine. */
bool ng_read_source_choice(struct ng_request *request, const struct ng_word *word,
			   struct span value)
{
	(void)value;
	request->flags = (request->flags & ~(NG_SIP_SOURCE | NG_TRUST_ADDRESS)) | word->bits;
	return true;
}

bool ng_read_direction(struct ng_request *request, const struct ng_word *word, struct span value)
{
	(void)word;
	if (request->directions == 0)
		request->media.from_interface = value;
	else if (request->directions == 1)
		request->media.to_interface = value;
	request->directions++;
	return true;
}

bool ng_read_interface(struct ng_request *request, const struct ng_word *word, struct span value)
{
	(void)word;
	request->media.from_interface = request->media.to_interface = value;
	return true;
}

bool ng_read_tos(struct ng_request *request, const struct ng_word *word, struct span value)
{
	int64_t tos;

	(void)word;
	if (bencode_integer((struct bencode){ BENCODE_STRING, value }, &tos))
		return false;
	request->media.has_tos = tos <= UINT8_MAX;
	request->media.tos = tos < 0 ? -1 : (__u8)tos;
	return true;
}

/* A script's $rs is no number in a request, such as the ACK that answers a late offer. */
bool ng_read_sip_code(struct ng_request *request, const struct ng_word *word, struct span value)
{
	uint64_t code;

	(void)word;
	if (!span_to_number(span_trim(value), 999, &code))
		request->media.sip_code = (unsigned int)code;
	return true;
}

/* A slip of the pen must not leave a call under a weaker policy than was meant. */
bool ng_read_policy(struct ng_request *request, const struct ng_word *word, struct span value)
{
	(void)word;
	request->media.has_policy = !latch_policy_parse(value, &request->media.policy);
	return request->media.has_policy ||
	       ng_object(request,
			 "latch: '%.*s' is no policy; write restricted, open or authenticated",
			 SPAN_ARGS(value));
}

bool ng_read_profile(struct ng_request *request, const struct ng_word *word, struct span value)
{
	unsigned int profile = profile_parse(value);

	(void)word;
	request->media.receiver.profile = profile ?: request->media.receiver.profile;
	return profile;
}

bool ng_read_profile_without(struct ng_request *request, const struct ng_word *word,
			     struct span value)
{
	unsigned int *profile = &request->media.receiver.profile;

	(void)value;
	*profile = (*profile | PROFILE_RTP) & ~word->bits;
	return true;
}

bool ng_read_webrtc(struct ng_request *request, const struct ng_word *word, struct span value)
{
	(void)word;
	(void)value;
	choices_for_webrtc(&request->media.receiver);
	return true;
}

/* In rtpengine's lists of suites, a semicolon or a space parts one from the next. */
static void prefer_suites(struct side_choices *choices, struct span names)
{
	while (names.length) {
		struct span part = span_cut(&names, ';');

		while (part.length)
			choices_prefer_suite(choices, suite_number(span_word(&part)));
	}
}

bool ng_read_suites(struct ng_request *request, const struct ng_word *word, struct span value)
{
	struct side_choices *receiver = &request->media.receiver;

	(void)word;
	if (span_skip(&value, "no-"))
		receiver->barred_suites |= 1U << suite_number(value);
	else if (span_skip(&value, "only-"))
		receiver->only_suites |= 1U << suite_number(value);
	else if (span_skip(&value, "order:"))
		prefer_suites(receiver, value);
	else if (span_skip(&value, "offerer_pref:") || span_skip(&value, "offerer-pref:"))
		prefer_suites(&request->media.sender, value);
	else
		return false;
	return true;
}

bool ng_read_both_sides(struct ng_request *request, const struct ng_word *word, struct span value)
{
	(void)value;
	request->media.receiver.flags |= word->bits;
	request->media.sender.flags |= word->bits;
	return true;
}

bool ng_read_accept_osrtp(struct ng_request *request, const struct ng_word *word, struct span value)
{
	(void)word;
	(void)value;
	request->media.sender.flags |= CHOICE_ACCEPT_OSRTP;
	request->edits.switches |= SDP_REMOVE_PLAIN_TWINS;
	return true;
}

bool ng_read_ptime(struct ng_request *request, const struct ng_word *word, struct span value)
{
	uint64_t ptime;

	if (span_to_number(value, PTIME_MAX, &ptime))
		return false;
	*(unsigned int *)field(request, word) = (unsigned int)ptime;
	return true;
}

bool ng_read_modes(struct ng_request *request, const struct ng_word *word, struct span value)
{
	(void)value;
	request->media.has_modes = true;
	request->media.sender_mode = word->bits & 0xff;
	request->media.receiver_mode = word->bits >> 8;
	return true;
}

bool ng_edit_attribute(struct ng_request *request, struct sdp_attribute_edit edit)
{
	struct sdp_edits *edits = &request->edits;
	bool adds = edit.verb == SDP_ADD || edit.verb == SDP_SUBSTITUTE;

	if (ng_name_is(edit.type, "global|none"))
		edit.type = SPAN("");
	else if (!ng_name_is(edit.type, "audio video application text message image"))
		return false;
	if ((adds && !edit.new.length) || (edit.verb != SDP_ADD && !edit.old.length))
		return false;
	for (size_t i = 0; i < edit.new.length; i++)
		if ((unsigned char)edit.new.data[i] < ' ')
			return false;
	if (edits->attribute_count == SDP_MAX_NAMES)
		return ng_object(request, "sdp-attr and extmap: there are more than %d edits",
				 SDP_MAX_NAMES);
	edits->attributes[edits->attribute_count++] = edit;
	return true;
}

bool ng_read_extmap(struct ng_request *request, const struct ng_word *word, struct span value)
{
	return ng_edit_attribute(
		request, (struct sdp_attribute_edit){ SDP_STRIP_EXTMAP, SPAN("global"),
						      .old = word->values ? value : SPAN("all") });
}

/* A script's flag can hold no = and no space, so -- and .. stand for them. */
static struct span unescape(struct ng_request *request, struct span text)
{
	char *start = request->unescaped + request->unescaped_length, *end = start;

	if (text.length > sizeof(request->unescaped) - request->unescaped_length)
		return SPAN("");
	while (text.length) {
		if (span_skip(&text, "--")) {
			*end++ = '=';
		} else if (span_skip(&text, "..")) {
			*end++ = ' ';
		} else {
			*end++ = *text.data++;
			text.length--;
		}
	}
	request->unescaped_length += (size_t)(end - start);
	return (struct span){ start, (size_t)(end - start) };
}

/* The value is TYPE-ATTRIBUTE, or TYPE-OLD>NEW for a substitution. */
bool ng_read_attribute(struct ng_request *request, const struct ng_word *word, struct span value)
{
	struct sdp_attribute_edit edit = { word->bits, .type = span_cut(&value, '-') };

	edit.old = edit.new = unescape(request, value);
	if (edit.verb == SDP_SUBSTITUTE)
		edit.old = span_cut(&edit.new, '>');
	return ng_edit_attribute(request, edit);
}
