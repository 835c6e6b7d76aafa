/* SPDX-License-Identifier: BSD-2-Clause */
/* The commands leg and join, and delete for one leg. */
#include "call/legs.h"

#include "control/api/internal.h"
#include "control/api/view.h"
#include "forward/names.h"
#include "sdp/sdes.h"

#define MAX_DSCP     63
#define MAX_SILENT_S 86400

static int read_number(const struct api_request *request, enum api_key key, json_int_t least,
		       json_int_t most, unsigned int *number, struct error *err)
{
	json_int_t value = json_integer_value(request->values[key]);

	if (!request->values[key])
		return 0;
	if (value < least || value > most)
		return error_set(err, -EINVAL, "%s: must be from %lld to %lld", api_key_name(key),
				 least, most);
	*number = (unsigned int)value;
	return 0;
}

static int read_latch(struct span name, struct leg_request *wanted, struct error *err)
{
	if (span_is_like(name, "off"))
		wanted->latch = LEG_LATCH_OFF;
	else if (span_is_like(name, "asymmetric"))
		wanted->latch = LEG_LATCH_ASYMMETRIC;
	else if (latch_policy_parse(name, &wanted->policy))
		return error_set(
			err, -EINVAL,
			"latch: must be \"restricted\", \"open\", \"authenticated\", \"off\" or \"asymmetric\"");
	return 0;
}

static int read_mode(struct span name, struct flow_controls *controls, struct error *err)
{
	for (controls->mode = 0; controls->mode <= MODE_LOOPBACK; controls->mode++) {
		if (span_is_like(name, flow_mode_name(controls->mode)))
			return 0;
	}
	return error_set(
		err, -EINVAL,
		"mode: must be \"sendrecv\", \"recvonly\", \"sendonly\", \"inactive\" or \"loopback\"");
}

static int read_allow(const json_t *networks, struct flow_controls *controls, struct error *err)
{
	if (json_array_size(networks) > MAX_FLOW_NETWORKS)
		return error_set(err, -EMSGSIZE, "allow: has %zu networks, and the limit is %d",
				 json_array_size(networks), MAX_FLOW_NETWORKS);
	for (size_t i = 0; i < json_array_size(networks); i++) {
		struct span text = span_trim(api_span(json_array_get(networks, i)));

		if (!text.length || network_parse(text, &controls->allow[controls->allow_count++]))
			return error_set(
				err, -EINVAL,
				"allow: item %zu is not a network; write \"203.0.113.0/24\"",
				i + 1);
	}
	return 0;
}

/* No message here may quote a key. */
static int read_srtp(json_t *srtp, struct leg_request *wanted, struct error *err)
{
	const char *suite, *party = NULL, *relay;

	if (!srtp || json_is_false(srtp))
		return 0;
	if (json_unpack_ex(srtp, NULL, JSON_STRICT, "{ss s?s ss}", "suite", &suite, "party_key",
			   &party, "relay_key", &relay))
		return error_set(
			err, -EINVAL,
			"srtp: must be false, or have the strings suite, party_key and relay_key");
	span_copy(wanted->party_key.suite, SDES_SUITE_SIZE, span_of(suite));
	span_copy(wanted->relay_key.suite, SDES_SUITE_SIZE, span_of(suite));
	if ((party && sdes_decode_key(span_of(party), &wanted->party_key)) ||
	    sdes_decode_key(span_of(relay), &wanted->relay_key))
		return error_set(
			err, -EINVAL,
			"srtp: a key must be its bytes and its salt in base64, as in a=crypto");
	return 0;
}

static int read_settings(const struct api_request *request, struct leg_request *wanted,
			 struct error *err)
{
	static const struct {
		enum api_key key;
		enum leg_setting setting;
	} settings[] = {
		{ KEY_SIGNALLED_FROM, LEG_SIGNALLED_FROM },
		{ KEY_ALLOW, LEG_ALLOW },
		{ KEY_LATCH, LEG_LATCH },
		{ KEY_MODE, LEG_MODE },
		{ KEY_DSCP, LEG_DSCP },
		{ KEY_MAX_KBPS, LEG_MAX_KBPS },
		{ KEY_SILENT_S, LEG_SILENT },
		{ KEY_SRTP, LEG_SRTP },
		{ KEY_DATA, LEG_DATA },
	};
	unsigned int max_kbps = 0;
	int rc = api_read_addressing(request, &wanted->signalled_from, &wanted->family, err);

	for (size_t i = 0; i < ARRAY_SIZE(settings); i++)
		wanted->given |= request->values[settings[i].key] ? settings[i].setting : 0;
	if (!rc && wanted->given & LEG_LATCH)
		rc = read_latch(api_string(request, KEY_LATCH), wanted, err);
	if (!rc && wanted->given & LEG_MODE)
		rc = read_mode(api_string(request, KEY_MODE), &wanted->controls, err);
	rc = rc ?: read_allow(request->values[KEY_ALLOW], &wanted->controls, err);
	rc = rc ?: read_number(request, KEY_DSCP, 0, MAX_DSCP, &wanted->dscp, err);
	rc = rc ?: read_number(request, KEY_MAX_KBPS, 0, MAX_KBPS, &max_kbps, err);
	rc = rc ?: read_number(request, KEY_SILENT_S, 1, MAX_SILENT_S, &wanted->silent_s, err);
	wanted->controls.max_kbps = max_kbps;
	wanted->relatch = json_is_true(request->values[KEY_RELATCH]);
	wanted->data = api_string(request, KEY_DATA);
	return rc ?: read_srtp(request->values[KEY_SRTP], wanted, err);
}

/* A request may move or free what the call has, so the names are copied. */
struct kept_name {
	char call_id[MAX_NAME_LENGTH + 1];
	char leg[MAX_NAME_LENGTH + 1];
	struct leg_name name;
};

static int keep_name(const struct api *api, struct span id, struct span leg, struct kept_name *kept,
		     struct error *err)
{
	const struct call *call = api_find_call(api, id);

	if (span_copy(kept->call_id, sizeof(kept->call_id), call ? span_of(call->id) : id) ||
	    span_copy(kept->leg, sizeof(kept->leg), api_party_tag(call, leg)))
		return error_set(err, -EMSGSIZE,
				 "a call-id or a leg's name is longer than %d bytes",
				 MAX_NAME_LENGTH);
	kept->name = (struct leg_name){ span_of(kept->call_id), span_of(kept->leg) };
	return 0;
}

static int render(void *context, const struct plan *plan, struct error *err)
{
	struct view *result = context;

	view_plan(result, plan);
	return result->failed ? error_no_memory(err) : 0;
}

int api_leg(struct client *client, const struct api_request *request, struct view *result,
	    struct error *err)
{
	struct calls *calls = client->api->services->calls;
	struct stream streams[MAX_STREAMS];
	struct description description = { .streams = streams };
	struct leg_request wanted = { .render = render, .context = result };
	struct kept_name kept;
	int rc = keep_name(client->api, api_string(request, KEY_CALL_ID),
			   api_string(request, KEY_LEG), &kept, err);

	rc = rc
		     ?: api_read_interface(client->api, api_string(request, KEY_INTERFACE),
					   &wanted.interface, err);
	rc = rc ?: read_settings(request, &wanted, err);
	if (rc)
		return rc;
	wanted.name = kept.name;
	if (request->values[KEY_MEDIA]) {
		const struct call *call = calls_find(calls, kept.name.call_id);
		const struct leg *leg = call ? call_find_leg(call, kept.name.leg) : NULL;

		api_assume_transports(leg && !leg->ended ? leg_description(leg) : NULL,
				      &description);
		rc = api_read_media(request->values[KEY_MEDIA], &description, err);
		wanted.description = &description;
	}
	return rc ?: legs_set(calls, &wanted, err);
}

int api_join(struct client *client, const struct api_request *request, struct view *result,
	     struct error *err)
{
	struct span id = api_string(request, KEY_CALL_ID),
		    far = api_string(request, KEY_TO_CALL_ID);
	struct kept_name one, other;
	int rc = keep_name(client->api, id, api_string(request, KEY_LEG), &one, err)
			 ?: keep_name(client->api, far.length ? far : id,
				      api_string(request, KEY_TO), &other, err);

	if (rc)
		return rc;
	if ((far.length || request->values[KEY_TO]) && !other.name.leg.length)
		return error_set(err, -EINVAL,
				 "to: must name a leg; to part a leg, leave out to and to_call_id");
	rc = legs_connect(client->api->services->calls, one.name, other.name, err);
	if (rc == -CALL_UNKNOWN) {
		const struct call *call = api_find_call(client->api, id);

		error_format(err, "%.200s: %s", call && !call->end ? other.call_id : one.call_id,
			     err->text);
	}
	view_flag(result, "joined", other.name.leg.length > 0);
	return rc;
}

/* A client that repeats itself is given the figures again, for as long as the call lasts. */
int api_delete_leg(struct client *client, const struct api_request *request, struct view *result,
		   struct error *err)
{
	struct calls *calls = client->api->services->calls;
	struct leg_totals totals;
	struct kept_name kept;
	int rc = keep_name(client->api, api_string(request, KEY_CALL_ID),
			   api_string(request, KEY_LEG), &kept, err);

	if (rc)
		return rc;

	const struct call *call = calls_find(calls, kept.name.call_id);
	const struct leg *leg = call ? call_find_leg(call, kept.name.leg) : NULL;
	bool removes = leg && !leg->ended;

	if (removes)
		rc = legs_remove(calls, kept.name, &totals, err);
	else if (leg)
		totals = leg_totals(call, leg);
	if (rc)
		return rc;
	view_flag(result, "deleted", removes);
	if (leg) {
		view_open_object(result, "leg");
		view_word(result, "tag", kept.leg);
		view_totals(result, &totals);
		view_close_object(result);
	}
	return 0;
}
