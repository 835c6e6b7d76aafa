/* SPDX-License-Identifier: BSD-2-Clause */
/* Only what the relay cannot do without is checked: m=, and the c= of a stream that is in use. */
#include "base/hash.h"
#include "base/text.h"
#include "sdp/codecs.h"
#include "sdp/connection.h"
#include "sdp/layout.h"
#include "sdp/sdes.h"

#define DISCARD_PORT 9
#define QUOTE_SIZE   80

#define LINES_MAX	   32768
#define ICE_CREDENTIAL_MAX 256 /* RFC 8839, section 5.4 */

struct ice_lines {
	struct span ufrag;
	struct span password;
	bool lite;
};

/* What a section's lines say that matters only once all of them are read. */
struct notes {
	struct ice_lines ice;
	struct fingerprints *fingerprints; /* room for the section's own */
	struct span protocol;
	struct span rtcp;
	bool has_origin;
	bool msrp_path;
	bool msrp_cema;
	bool ice_mismatch;
	bool too_many_keys;
	struct codec_map codecs;
	char *codec_lines; /* room for the stream's */
};

/* Puts the line that holds `text` before the cause in `err`. */
static int blame(const struct sdp *sdp, struct span text, int code, struct error *err)
{
	const char *start = sdp->text.data;
	struct span rest;
	char quote[QUOTE_SIZE];
	size_t number = 1;
	struct line line = { 0 };

	for (const char *c = start; c < text.data; c++) {
		if (*c == '\n') {
			number++;
			start = c + 1;
		}
	}
	rest = span_between(start, span_end(sdp->text));
	line_next(&rest, &line);
	text_escape(quote, sizeof(quote), line.text);
	return error_set(err, code, "SDP line %zu, \"%s\": %s", number, quote,
			 err ? err->text : "");
}

static int find_word(struct span word, const char *const *words, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (span_is_like(word, words[i]))
			return (int)i;
	return 0;
}

/* Every stream may inherit it, so what lies past the RFC's length is not looked at. */
static struct span ice_credential(struct span value)
{
	value.length = value.length < ICE_CREDENTIAL_MAX ? value.length : ICE_CREDENTIAL_MAX;
	return value;
}

/* The lines that a stream inherits from the session, unless it has its own. */
static void read_inherited(const struct line *line, struct stream *stream, struct notes *notes)
{
	switch (line->kind) {
	case LINE_DIRECTION:
		stream->direction =
			find_word(line->name, direction_words, ARRAY_SIZE(direction_words));
		break;
	case LINE_COMEDIA:
		/* An address and a port may follow the role. The third role is `both`. */
		stream->comedia =
			find_word(span_word(&(struct span){ line->value.data, line->value.length }),
				  setup_words, SETUP_PASSIVE + 1)
				?: SETUP_ACTPASS;
		break;
	case LINE_ICE_UFRAG:
		notes->ice.ufrag = ice_credential(line->value);
		break;
	case LINE_ICE_PASSWORD:
		notes->ice.password = ice_credential(line->value);
		break;
	case LINE_ICE_LITE:
		notes->ice.lite = true;
		break;
	case LINE_TLS_ID:
		stream->tls_id =
			hash_with_key((uint64_t[2]){ 0 }, line->value.data, line->value.length);
		break;
	case LINE_FINGERPRINT:
		stream->secure = true;
		stream->keyings |= KEYING_DTLS;
		fingerprints_add(notes->fingerprints, line->value);
		stream->fingerprints = notes->fingerprints->count ? notes->fingerprints : NULL;
		break;
	case LINE_TCP_SETUP:
		stream->setup = find_word(line->value, setup_words, ARRAY_SIZE(setup_words));
		break;
	case LINE_TCP_CONNECTION:
		stream->connection_existing = span_is_like(line->value, "existing");
		break;
	case LINE_OLD_ADDRESS:
		stream->by_proxy = true;
		break;
	default:
		break;
	}
}

static void keep_codec_line(const struct line *line, struct stream *stream, char *room)
{
	struct span text = span_trim(line->text);

	if (stream->codecs.length + text.length >= CODEC_LINES_MAX)
		return;
	memcpy(room + stream->codecs.length, text.data, text.length);
	stream->codecs = (struct span){ room, stream->codecs.length + text.length + 1 };
	room[stream->codecs.length - 1] = '\n';
}

static void read_own(const struct line *line, struct stream *stream, struct notes *notes)
{
	switch (line->kind) {
	case LINE_RTPMAP:
		codec_map_add(&notes->codecs, line->value);
		keep_codec_line(line, stream, notes->codec_lines);
		break;
	case LINE_CODEC_DETAIL:
		if (span_is_like(line->name, "fmtp"))
			keep_codec_line(line, stream, notes->codec_lines);
		break;
	case LINE_RTCP:
		if (!notes->rtcp.length)
			notes->rtcp = line->value;
		break;
	case LINE_RTCP_MUX_ONLY:
		stream->mux = RTCP_MUX_ONLY;
		break;
	case LINE_RTCP_MUX:
		stream->mux = stream->mux ?: RTCP_MUX;
		break;
	case LINE_CRYPTO:
		stream->secure = true;
		stream->keyings |= KEYING_SDES;
		notes->too_many_keys |= sdes_read(line->value, stream) != 0;
		break;
	case LINE_ICE_MISMATCH:
		notes->ice_mismatch = true;
		break;
	case LINE_MSRP_PATH:
		notes->msrp_path = true;
		break;
	case LINE_MSRP_CEMA:
		notes->msrp_cema = true;
		break;
	default:
		break;
	}
}

/* Reads up to the next m= line, and leaves that in `rest`. */
static void read_lines(struct span *rest, struct sdp_section *section, struct stream *stream,
		       struct notes *notes)
{
	struct span ahead = *rest;
	const char *start = rest->data;
	struct line line;

	notes->rtcp = (struct span){ 0 };
	notes->has_origin = notes->msrp_path = notes->msrp_cema = false;
	notes->ice_mismatch = notes->too_many_keys = false;
	notes->fingerprints->count = 0;
	codec_map_clear(&notes->codecs);

	for (; line_next(&ahead, &line) && line.kind != LINE_MEDIA; *rest = ahead) {
		if (line.kind == LINE_CONNECTION && !section->connection.data)
			section->connection = line.value;
		if (line.kind == LINE_MID)
			section->mid = line.value;
		section->bundle_only |= line.kind == LINE_BUNDLE_ONLY;
		notes->has_origin |= line.kind == LINE_ORIGIN;
		read_inherited(&line, stream, notes);
		if (section->media.length)
			read_own(&line, stream, notes);
	}
	section->lines = span_between(start, rest->data);
}

static int read_media(const struct line *line, struct sdp_section *section, struct stream *stream,
		      struct notes *notes, struct error *err)
{
	struct span rest = line->value, type = span_word(&rest), count;
	uint64_t port;

	*section = (struct sdp_section){ .media = line->text };
	section->port = count = span_word(&rest);
	notes->protocol = span_word(&rest);
	section->formats = rest;
	stream_set_names(stream, type, notes->protocol);

	if (span_to_number(span_cut(&count, '/'), UINT16_MAX, &port))
		return error_set(err, -EINVAL, "expected a type, then a port from 0 to 65535");
	if (port && !notes->protocol.length)
		return error_set(err, -EINVAL, "a protocol such as RTP/AVP must follow the port");
	if (port && count.length && !span_is(count, "1"))
		return error_set(err, -EINVAL, "several ports for one stream are not relayed");
	stream->rtp.port = (__u16)port;
	return 0;
}

static bool protocol_has(struct span protocol, const char *layer)
{
	while (protocol.length)
		if (span_is_like(span_cut(&protocol, '/'), layer))
			return true;
	return false;
}

static enum transport transport_of(const struct stream *stream, const struct notes *notes)
{
	struct span rest = notes->protocol;
	struct span lowest = span_cut(&rest, '/');

	if ((notes->msrp_path && !notes->msrp_cema && protocol_has(notes->protocol, "MSRP")) ||
	    span_is_like(lowest, "SCTP") || span_is_like(lowest, "DCCP"))
		return TRANSPORT_UNRELAYED;
	/* A browser says TCP when its default candidate is; ICE then finds ours, which are UDP. */
	if (protocol_has(notes->protocol, "TCP") && !(stream->ice && stream->secure))
		return TRANSPORT_TCP;
	return protocol_has(notes->protocol, "RTP") ? TRANSPORT_RTP : TRANSPORT_UDP;
}

/* An a=rtcp that makes no sense counts as none, since the audio needs none. */
static void read_rtcp(struct span value, struct stream *stream)
{
	struct connection connection;
	uint64_t port;

	stream->rtcp = stream->rtp;
	stream->rtcp.port++;
	if (span_to_number(span_word(&value), UINT16_MAX, &port) || !port)
		return;
	stream->rtcp.port = (__u16)port;
	if (stream->zero_address || connection_parse(value, &connection, NULL) ||
	    (!ip_is_set(&connection.ip) && port != DISCARD_PORT))
		return;
	stream->rtcp.ip = connection.ip;
}

static int read_address(const struct sdp *sdp, const struct sdp_section *section,
			struct stream *stream, struct error *err)
{
	struct span text = section->connection.data ? section->connection : sdp->session.connection;
	struct connection connection = { .family = AF_INET };
	int rc;

	if (!stream->rtp.port || stream->transport == TRANSPORT_UNRELAYED) {
		connection_parse(text, &connection, NULL);
	} else if (!text.data) {
		rc = error_set(err, -EINVAL, "no c= line gives this stream an address");
		return blame(sdp, section->media, rc, err);
	} else {
		rc = connection_parse(text, &connection, err);
		if (!rc && ip_is_set(&connection.ip) && !ip_is_unicast(&connection.ip))
			rc = error_set(err, -EINVAL, "multicast and broadcast are not relayed");
		if (rc)
			return blame(sdp, text, rc, err);
	}
	stream->ipv6 = connection.family == AF_INET6;
	stream->rtp.ip = connection.ip;
	/* Trickle ICE (RFC 8840) and an active TCP end write 0.0.0.0 for "no address to give". */
	stream->zero_address = connection.zero && stream->transport != TRANSPORT_TCP &&
			       !(stream->ice && stream->rtp.port <= DISCARD_PORT);
	return 0;
}

static void read_payload_types(struct span formats, struct stream *stream)
{
	uint64_t type;

	while (formats.length) {
		if (!span_to_number(span_word(&formats), PAYLOAD_TYPES - 1, &type))
			stream->payload_types[type / 8] |= 1 << type % 8;
	}
}

static int read_stream(struct sdp *sdp, const struct line *media, struct span *rest,
		       const struct stream *inherited, const struct ice_lines *inherited_ice,
		       struct error *err)
{
	struct sdp_section *section = &sdp->sections[sdp->description.count];
	struct stream *stream = &sdp->description.streams[sdp->description.count];
	struct notes notes;
	int rc;

	*stream = *inherited;
	stream->keys = sdp->keys[sdp->description.count];
	notes.ice = *inherited_ice;
	notes.codec_lines = sdp->codecs[sdp->description.count];
	notes.fingerprints = &sdp->fingerprints[sdp->description.count];
	rc = read_media(media, section, stream, &notes, err);
	if (rc)
		return blame(sdp, media->text, rc, err);
	read_lines(rest, section, stream, &notes);
	if (notes.too_many_keys) {
		rc = error_set(err, -E2BIG, "the stream has more than %d a=crypto keys",
			       SDES_MAX_KEYS);
		return blame(sdp, media->text, rc, err);
	}
	/* After a=ice-mismatch, the party will send no checks (RFC 8839). */
	if (!notes.ice_mismatch)
		stream_set_ice(stream, notes.ice.ufrag, notes.ice.password, notes.ice.lite);

	stream->secure |=
		protocol_has(notes.protocol, "SAVP") || protocol_has(notes.protocol, "SAVPF");
	span_copy(stream->mid, sizeof(stream->mid), section->mid);
	stream->transport = transport_of(stream, &notes);
	stream->state = stream->rtp.port ? STREAM_OPEN : STREAM_DECLINED;
	rc = read_address(sdp, section, stream, err);
	if (rc)
		return rc;
	if (stream->transport == TRANSPORT_RTP) {
		if (stream->rtp.port)
			read_rtcp(notes.rtcp, stream);
		codec_map_clocks(&notes.codecs, section->formats, stream->clocks);
		codec_map_names(&notes.codecs, stream);
		read_payload_types(section->formats, stream);
	}
	sdp->description.count++;
	return 0;
}

static int check_start(const struct sdp *sdp, struct error *err)
{
	struct span rest = sdp->text, start;
	struct line line;

	if (!line_next(&rest, &line))
		return error_set(err, -EINVAL, "the SDP is empty");
	start = span_trim(line.text);
	if (memchr(sdp->text.data, '\0', sdp->text.length < 4 ? sdp->text.length : 4))
		return error_set(err, -EINVAL, "the SDP is binary or UTF-16; it must be UTF-8");
	/* Some leave v= out. A later line might be removed, and what we return must be SDP too. */
	if (!span_skip(&start, "v=") && !span_skip(&start, "o="))
		return blame(sdp, line.text, error_set(err, -EINVAL, "an SDP starts with v=0"),
			     err);
	return 0;
}

static struct span line_end_of(struct span text)
{
	struct span first = span_cut(&text, '\n');

	return text.length && first.length && span_end(first)[-1] != '\r' ? SPAN("\n")
									  : SPAN("\r\n");
}

/* A line starts at any byte that follows CR, LF or NUL and is none of them. */
static size_t count_lines(struct span text)
{
	bool after_end = true;
	size_t count = 0;

	for (size_t i = 0; i < text.length; i++) {
		bool is_end = text.data[i] == '\r' || text.data[i] == '\n' || !text.data[i];

		count += after_end && !is_end;
		after_end = is_end;
	}
	return count;
}

int sdp_parse(struct span text, struct sdp *sdp, struct error *err)
{
	struct stream inherited = { 0 };
	struct notes notes;
	struct line line;
	int rc;

	if (text.length > SDP_MAX_SIZE)
		return error_set(err, -E2BIG, "the SDP has %zu bytes; the limit is %lu",
				 text.length, SDP_MAX_SIZE);
	if (text.length > LINES_MAX && count_lines(text) > LINES_MAX)
		return error_set(err, -E2BIG, "the SDP has more than %d lines", LINES_MAX);
	span_skip(&text, "\xef\xbb\xbf");
	sdp->text = text;
	sdp->description = (struct description){ .streams = sdp->streams };
	sdp->session = (struct sdp_section){ 0 };
	sdp->removed = 0;
	rc = check_start(sdp, err);
	if (rc)
		return rc;
	sdp->line_end = line_end_of(span_trim(text));

	notes.ice = (struct ice_lines){ 0 };
	notes.fingerprints = &sdp->fingerprints[MAX_STREAMS];
	read_lines(&text, &sdp->session, &inherited, &notes);
	while (line_next(&text, &line)) {
		if (sdp->description.count == MAX_STREAMS)
			return error_set(err, -E2BIG, "the SDP has more than %d m= sections",
					 MAX_STREAMS);
		rc = read_stream(sdp, &line, &text, &inherited, &notes.ice, err);
		if (rc)
			return rc;
	}
	/* Third-party call control does offer a session without streams (RFC 3725). */
	if (!sdp->description.count && !notes.has_origin)
		return error_set(err, -EINVAL, "the SDP has neither an o= nor an m= line");
	return layout_read_bundles(sdp, err);
}

bool sdp_has_mark(const struct sdp *sdp, struct span loop_mark)
{
	struct span lines = sdp->session.lines;
	struct line line;

	while (line_next(&lines, &line))
		if (line.kind == LINE_MARK && span_equal(line.value, loop_mark))
			return true;
	return false;
}
