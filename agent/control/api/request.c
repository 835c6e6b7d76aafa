/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/api/request.h"

#define ID_MAX	   256	 /* bytes of an "id" that is a string */
#define SHOWN_MAX  "64"	 /* of a stranger's word in a message */
#define VALUES_MAX 16384 /* in a request; each costs the parser an allocation */

enum form {
	FORM_STRING,
	FORM_INTEGER,
	FORM_NUMBER,
	FORM_BOOLEAN,
	FORM_ARRAY,
	FORM_OBJECT,
	FORM_ANY
};

static const struct {
	const char *name;
	enum form form;
} keys[KEY_COUNT] = {
	[KEY_CALL_ID] = { "call_id", FORM_STRING },
	[KEY_FROM] = { "from", FORM_STRING },
	[KEY_TO] = { "to", FORM_STRING },
	[KEY_SDP] = { "sdp", FORM_STRING },
	[KEY_LATIN1] = { "latin1", FORM_BOOLEAN },
	[KEY_MEDIA] = { "media", FORM_ARRAY },
	[KEY_SIGNALLED_FROM] = { "signalled_from", FORM_STRING },
	[KEY_IN] = { "in", FORM_STRING },
	[KEY_OUT] = { "out", FORM_STRING },
	[KEY_FAMILY] = { "family", FORM_INTEGER },
	[KEY_LATCH] = { "latch", FORM_STRING },
	[KEY_EARLY] = { "early", FORM_BOOLEAN },
	[KEY_CHOICES] = { "choices", FORM_OBJECT },
	[KEY_LEG] = { "leg", FORM_STRING },
	[KEY_TO_CALL_ID] = { "to_call_id", FORM_STRING },
	[KEY_INTERFACE] = { "interface", FORM_STRING },
	[KEY_ALLOW] = { "allow", FORM_ARRAY },
	[KEY_RELATCH] = { "relatch", FORM_BOOLEAN },
	[KEY_MODE] = { "mode", FORM_STRING },
	[KEY_DSCP] = { "dscp", FORM_INTEGER },
	[KEY_MAX_KBPS] = { "max_kbps", FORM_INTEGER },
	[KEY_SILENT_S] = { "silent_s", FORM_INTEGER },
	[KEY_SRTP] = { "srtp", FORM_ANY },
	[KEY_DATA] = { "data", FORM_STRING },
	[KEY_PREFIX] = { "prefix", FORM_STRING },
	[KEY_ADDRESS] = { "address", FORM_STRING },
	[KEY_PORT] = { "port", FORM_INTEGER },
	[KEY_CNAME] = { "cname", FORM_STRING },
	[KEY_CURSOR] = { "cursor", FORM_INTEGER },
	[KEY_ENDED] = { "ended", FORM_BOOLEAN },
	[KEY_SINCE] = { "since", FORM_NUMBER },
	[KEY_UNTIL] = { "until", FORM_NUMBER },
	[KEY_FAULTY] = { "faulty", FORM_BOOLEAN },
	[KEY_NEWEST_FIRST] = { "newest_first", FORM_BOOLEAN },
	[KEY_UNDO] = { "undo", FORM_BOOLEAN },
};

/* Counts the commas and opening brackets outside strings. */
static size_t count_values(struct span json)
{
	bool quoted = false;
	size_t count = 0;

	for (size_t i = 0; i < json.length; i++) {
		char c = json.data[i];

		if (c == '\\')
			i++;
		else if (c == '"')
			quoted = !quoted;
		else if (!quoted)
			count += c == ',' || c == '[' || c == '{';
	}
	return count;
}

const char *api_key_name(enum api_key key)
{
	return keys[key].name;
}

int api_request_parse(struct span line, struct api_request *request, struct error *err)
{
	json_t *id, *version;
	json_error_t fault;

	span_skip(&line, "\xef\xbb\xbf");
	*request = (struct api_request){ 0 };
	if (count_values(line) > VALUES_MAX)
		return error_set(err, -EMSGSIZE, "the line holds more than %d JSON values",
				 VALUES_MAX);
	request->root = json_loadb(line.data, line.length, JSON_REJECT_DUPLICATES, &fault);
	if (!request->root)
		return error_set(err, -EBADMSG, "the line is not JSON: %s, at byte %d", fault.text,
				 fault.position);
	if (!json_is_object(request->root))
		return error_set(err, -EBADMSG, "the line is not a JSON object");

	id = json_object_get(request->root, "id");
	if (json_is_integer(id) || (json_is_string(id) && json_string_length(id) <= ID_MAX))
		request->id = id;
	else if (id && !json_is_null(id))
		return error_set(err, -EINVAL,
				 "id: must be an integer, or a string of up to %d bytes", ID_MAX);
	version = json_object_get(request->root, "version");
	if (version && json_number_value(version) != API_VERSION)
		return error_set(err, -EPROTONOSUPPORT,
				 "version: this latchd speaks only version %d", API_VERSION);
	request->command = json_string_value(json_object_get(request->root, "command"));
	if (!request->command)
		return error_set(err, -EINVAL, "command: is missing, or is not a string");
	return 0;
}

/* Returns what the value should be, or NULL if it is that. */
static const char *misfit(const json_t *value, enum form form)
{
	switch (form) {
	case FORM_STRING:
		return json_is_string(value) ? NULL : "a string";
	case FORM_INTEGER:
		return json_is_integer(value) ? NULL : "an integer";
	case FORM_NUMBER:
		return json_is_number(value) ? NULL : "a number";
	case FORM_BOOLEAN:
		return json_is_boolean(value) ? NULL : "true or false";
	case FORM_ANY:
		return NULL;
	case FORM_OBJECT:
		return json_is_object(value) ? NULL : "an object";
	default:
		return json_is_array(value) ? NULL : "an array";
	}
}

int api_request_check(struct api_request *request, uint64_t taken, uint64_t needed,
		      struct error *err)
{
	const char *name;
	json_t *value;

	json_object_foreach(request->root, name, value) {
		enum api_key key = 0;

		if (!strcmp(name, "version") || !strcmp(name, "id") || !strcmp(name, "command"))
			continue;
		while (key < KEY_COUNT && strcmp(name, keys[key].name) != 0)
			key++;
		if (!((taken | needed) >> key & 1))
			return error_set(err, -EINVAL, "%." SHOWN_MAX "s: is not a key of %s", name,
					 request->command);
		if (json_is_null(value))
			continue;
		if (misfit(value, keys[key].form))
			return error_set(err, -EINVAL, "%s: must be %s", name,
					 misfit(value, keys[key].form));
		request->values[key] = value;
	}
	for (enum api_key key = 0; key < KEY_COUNT; key++)
		if ((needed >> key & 1) && !api_string(request, key).length)
			return error_set(err, -EINVAL, "%s: is missing or empty, and %s needs it",
					 keys[key].name, request->command);
	return 0;
}

static int read_endpoint(const char *key, const char *text, struct endpoint *endpoint,
			 struct error *err)
{
	if (endpoint_parse(span_trim(span_of(text)), endpoint))
		return error_set(
			err, -EINVAL,
			"%s \"%." SHOWN_MAX
			"s\": is not an address and port; write 192.0.2.1:5004 or [2001:db8::1]:5004",
			key, text);
	return 0;
}

static int read_transport(const char *name, __u8 *transport, struct error *err)
{
	static const char *const names[] = {
		[TRANSPORT_RTP] = "rtp", [TRANSPORT_UDP] = "udp", [TRANSPORT_TCP] = "tcp"
	};

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (span_is_like(span_of(name), names[i])) {
			*transport = (enum transport)i;
			return 0;
		}
	return error_set(err, -EINVAL, "transport: must be \"rtp\", \"udp\" or \"tcp\"");
}

/* Reads the clock rates, without which the jitter of a payload type cannot be measured. */
static int read_clocks(json_t *rates, __u32 clocks[FLOW_CLOCKS], struct error *err)
{
	/* PCMU, PCMA, G.722, G.729, GSM, G.723.1 and comfort noise, as RFC 3551 numbers them. */
	static const __u8 narrowband[] = { 0, 8, 9, 18, 3, 4, 13 };
	size_t count = 0;
	const char *name;
	json_t *value;

	if (rates && (!json_is_object(rates) || json_object_size(rates) > FLOW_CLOCKS))
		return error_set(err, -EINVAL,
				 "clocks: must be an object of up to %d payload types",
				 FLOW_CLOCKS);
	json_object_foreach(rates, name, value) {
		json_int_t rate = json_integer_value(value);
		uint64_t type;

		if (span_to_number(span_of(name), 127, &type) || !json_is_integer(value) ||
		    rate < 0 || rate > CLOCK_RATE_MAX)
			return error_set(
				err, -EINVAL,
				"clocks: must give payload types their rates, as {\"111\": 48000}");
		clocks[count++] = PAYLOAD_CLOCK(type, (__u32)rate);
	}
	for (size_t i = 0; i < ARRAY_SIZE(narrowband) && count < FLOW_CLOCKS; i++)
		clocks[count++] = PAYLOAD_CLOCK(narrowband[i], 8000);
	return 0;
}

/* Fills in what an SDP would say besides the addresses. */
static void complete_stream(struct stream *stream, const char *type)
{
	static const char *const protocols[] = { [TRANSPORT_RTP] = "RTP/AVP",
						 [TRANSPORT_UDP] = "udp",
						 [TRANSPORT_TCP] = "TCP",
						 [TRANSPORT_UNRELAYED] = "udp" };

	stream_set_names(stream, span_of(type), span_of(protocols[stream->transport]));
	stream->state = stream->rtp.port ? STREAM_OPEN : STREAM_DECLINED;
	stream->zero_address = stream->rtp.port && !ip_is_set(&stream->rtp.ip);
	if (stream->transport == TRANSPORT_RTP && endpoint_equal(&stream->rtp, &stream->rtcp))
		stream->mux = RTCP_MUX;
	if (stream->transport == TRANSPORT_TCP)
		stream->setup = SETUP_ACTIVE;
}

static int read_stream(json_t *entry, struct stream *stream, struct error *err)
{
	const char *rtp = "0.0.0.0:0", *rtcp = NULL, *type = "audio", *transport = NULL;
	json_t *clocks = NULL;
	json_error_t fault;
	int rc;

	if (!json_is_null(entry) &&
	    json_unpack_ex(entry, &fault, JSON_STRICT, "{ss s?s s?s s?s s?o}", "rtp", &rtp, "rtcp",
			   &rtcp, "type", &type, "transport", &transport, "clocks", &clocks))
		return error_set(err, -EINVAL,
				 "%s; a stream is null, or as {\"rtp\": \"192.0.2.1:5004\"}",
				 fault.text);
	rc = read_endpoint("rtp", rtp, &stream->rtp, err);
	if (rc)
		return rc;
	stream->ipv6 = strchr(rtp, '[') && !ip_is_v4(&stream->rtp.ip);
	stream->rtcp = (struct endpoint){ .ip = stream->rtp.ip, .port = stream->rtp.port + 1 };
	if (rtcp)
		rc = read_endpoint("rtcp", rtcp, &stream->rtcp, err);
	if (!rc && transport)
		rc = read_transport(transport, &stream->transport, err);
	if (!rc)
		rc = read_clocks(clocks, stream->clocks, err);
	complete_stream(stream, type);
	return rc;
}

int api_read_media(const json_t *media, struct description *description, struct error *err)
{
	size_t count = json_array_size(media);

	if (!count || count > MAX_STREAMS)
		return error_set(err, count ? -EMSGSIZE : -EINVAL,
				 "media: has %zu streams; give from 1 to %d", count, MAX_STREAMS);
	for (size_t i = 0; i < count; i++) {
		struct stream *stream = &description->streams[i];
		enum transport usual = i < description->count ? stream->transport : TRANSPORT_RTP;
		int rc;

		*stream = (struct stream){ .transport = usual };
		rc = read_stream(json_array_get(media, i), stream, err);
		if (rc)
			return error_set(err, rc, "stream %zu: %s", i + 1, err->text);
	}
	description->count = count;
	return 0;
}
