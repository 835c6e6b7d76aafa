/* SPDX-License-Identifier: BSD-2-Clause */
/* offer, answer and delete. */
#include "control/api/choices.h"
#include "control/api/internal.h"
#include "control/api/view.h"
#include "dialog/dialog.h"
#include "forward/names.h"
#include "sdp/sdp.h"

#define SIP_PROGRESS 183
#define SIP_OK	     200

struct exchange_job {
	struct sdp sdp; /* of a party given by addresses, only the description is used */
	bool has_sdp;
	bool latin1;
	struct view *result;
};

static json_t *rewritten_sdp(const struct exchange_job *job, const struct plan *plan,
			     struct origin_memory *origin)
{
	/*
	 * There is no proxy script here to ask for it, and o= would give the party's address away.
	 */
	static const struct sdp_edits edits = { .replace = SDP_REPLACE_ORIGIN };
	size_t size = SDP_REWRITTEN_SIZE(job->sdp.text.length);
	auto_free char *buffer = malloc(size);
	struct span text;

	if (!buffer || sdp_rewrite(&job->sdp, plan, &edits, origin, buffer, size, &text))
		return NULL;
	return job->latin1 ? api_latin1(text) : json_stringn(text.data, text.length);
}

static int render(void *context, struct plan *plan, struct origin_memory *origin, struct error *err)
{
	struct exchange_job *job = context;

	if (plan->converted && !job->has_sdp)
		return error_set(
			err, -EINVAL,
			"media: cannot carry keys; give sdp for a call whose SRTP ends at the relay");

	view_plan(job->result, plan);
	if (job->has_sdp) {
		auto_json json_t *sdp = rewritten_sdp(job, plan, origin);

		view_json(job->result, "sdp", sdp);
	}
	return job->result->failed ? error_no_memory(err) : 0;
}

int api_read_interface(const struct api *api, struct span name, struct span *interface,
		       struct error *err)
{
	if (name.length && !ports_has_interface(datapath_ports(api->services->datapath), name))
		return error_set(err, -EINVAL,
				 "%.64s: latchd has no such interface; latchctl status lists them",
				 name.data);
	*interface = name;
	return 0;
}

int api_read_addressing(const struct api_request *request, struct ip *signalled_from,
			int *wanted_family, struct error *err)
{
	struct span from = span_trim(api_string(request, KEY_SIGNALLED_FROM));
	json_int_t family = json_integer_value(request->values[KEY_FAMILY]);

	if (request->values[KEY_SIGNALLED_FROM] &&
	    (ip_parse(from, signalled_from) || !ip_is_unicast(signalled_from)))
		return error_set(
			err, -EINVAL,
			"signalled_from \"%.64s\": is not a host's IP address; give no port or name",
			from.data);
	if (request->values[KEY_FAMILY] && family != 4 && family != 6)
		return error_set(err, -EINVAL, "family: must be 4 or 6");
	if (family)
		*wanted_family = family == 4 ? AF_INET : AF_INET6;
	return 0;
}

static int read_options(const struct api *api, const struct api_request *request,
			struct media_request *wanted, struct error *err)
{
	int rc = api_read_addressing(request, &wanted->signalled_from, &wanted->family, err);

	if (rc)
		return rc;
	/* The API's offers have no key for the TOS, so they keep what an ng offer set. */
	wanted->has_tos = true;
	wanted->tos = -1;
	wanted->has_policy = request->values[KEY_LATCH];
	if (wanted->has_policy &&
	    latch_policy_parse(api_string(request, KEY_LATCH), &wanted->policy))
		return error_set(err, -EINVAL,
				 "latch: must be \"restricted\", \"open\" or \"authenticated\"");
	rc = api_read_choices(request->values[KEY_CHOICES], wanted, err)
		     ?: api_read_interface(api, api_string(request, KEY_IN),
					   &wanted->from_interface, err);
	return rc ? rc
		  : api_read_interface(api, api_string(request, KEY_OUT), &wanted->to_interface,
				       err);
}

void api_assume_transports(const struct description *earlier, struct description *description)
{
	description->count = earlier ? earlier->count : 0;
	for (size_t i = 0; i < description->count; i++)
		description->streams[i].transport = earlier->streams[i].transport;
}

/* dialog/ would sort swapped tags out, but the client would hand the result to the wrong party. */
static int check_answerer(const struct call *call, const struct media_request *answer,
			  struct error *err)
{
	const struct leg *to = call ? call_find_leg(call, answer->to_tag) : NULL;

	if (to && to->pending && !call_find_leg(call, answer->from_tag))
		return error_set(
			err, -CALL_NO_SUCH_LEG,
			"from must name the party that made the offer, %.64s, and to the one that answers",
			to->name);
	return 0;
}

/* `*bytes` must outlive the job. */
static int read_party(const struct api_request *request, struct exchange_job *job, char **bytes,
		      struct error *err)
{
	struct span text = api_string(request, KEY_SDP);

	job->has_sdp = request->values[KEY_SDP];
	job->latin1 = json_is_true(request->values[KEY_LATIN1]);
	if (job->has_sdp == (request->values[KEY_MEDIA] != NULL))
		return error_set(err, -EINVAL, "%s: needs either sdp or media, and not both",
				 request->command);
	if (!job->has_sdp)
		return api_read_media(request->values[KEY_MEDIA], &job->sdp.description, err);
	if (job->latin1) {
		*bytes = malloc(text.length + 1);
		if (!*bytes)
			return error_no_memory(err);
		if (api_latin1_decode(text, *bytes, &text.length))
			return error_set(err, -EINVAL,
					 "sdp: has a character past U+00FF; leave latin1 out");
		text.data = *bytes;
	}
	return sdp_parse(text, &job->sdp, err);
}

/* A request may move or free what the call has, so its names are copied. */
struct names {
	char call_id[MAX_NAME_LENGTH + 1];
	char from[MAX_NAME_LENGTH + 1];
	char to[MAX_NAME_LENGTH + 1];
};

static int read_names(const struct api_request *request, const struct call *call,
		      struct names *names, struct error *err)
{
	struct span id = call ? span_of(call->id) : api_string(request, KEY_CALL_ID);
	struct span from = api_party_tag(call, api_string(request, KEY_FROM));
	struct span to = api_party_tag(call, api_string(request, KEY_TO));

	if (span_copy(names->call_id, sizeof(names->call_id), id) ||
	    span_copy(names->from, sizeof(names->from), from) ||
	    span_copy(names->to, sizeof(names->to), to))
		return error_set(err, -EMSGSIZE, "a call-id or a tag is longer than %d bytes",
				 MAX_NAME_LENGTH);
	return 0;
}

static int exchange(struct api *api, const struct api_request *request, bool is_answer,
		    struct view *result, struct error *err)
{
	struct calls *calls = api->services->calls;
	struct call *call = api_find_call(api, api_string(request, KEY_CALL_ID));
	struct exchange_job job; /* too large to clear */
	struct error warning = { "" };
	struct media_request wanted = { .warning = &warning,
					.description = &job.sdp.description,
					.render = render,
					.context = &job };
	auto_free char *bytes = NULL;
	struct names names;
	int rc = read_names(request, call, &names, err);

	if (rc)
		return rc;

	const struct leg *offerer =
		call && is_answer ? call_find_leg(call, span_of(names.from)) : NULL;

	job.result = result;
	job.sdp.description = (struct description){ .streams = job.sdp.streams };
	wanted.call_id = span_of(names.call_id);
	wanted.from_tag = span_of(names.from);
	wanted.to_tag = span_of(names.to);
	if (is_answer)
		wanted.sip_code = json_is_true(request->values[KEY_EARLY]) ? SIP_PROGRESS : SIP_OK;
	if (offerer)
		api_assume_transports(offerer->pending ?: offerer->remote, &job.sdp.description);

	rc = read_options(api, request, &wanted, err);
	if (!rc && is_answer)
		rc = check_answerer(call, &wanted, err);
	if (!rc)
		rc = read_party(request, &job, &bytes, err);
	if (!rc)
		rc = (is_answer ? dialog_answer : dialog_offer)(calls, &wanted, err);
	if (rc == -CALL_UNKNOWN || rc == -CALL_NO_SUCH_LEG)
		error_format(err, "%.200s: %s", names.call_id, err->text);
	if (!rc && warning.text[0])
		view_word(result, "warning", warning.text);
	return rc;
}

int api_offer(struct client *client, const struct api_request *request, struct view *result,
	      struct error *err)
{
	return exchange(client->api, request, false, result, err);
}

int api_answer(struct client *client, const struct api_request *request, struct view *result,
	       struct error *err)
{
	return exchange(client->api, request, true, result, err);
}

/* A call that is gone already is no error: the client may be repeating itself. */
int api_delete(struct client *client, const struct api_request *request, struct view *result,
	       struct error *err)
{
	const struct control_services *services = client->api->services;
	struct call *call = api_find_call(client->api, api_string(request, KEY_CALL_ID));
	struct names names;
	int rc;

	if (request->values[KEY_LEG] && (request->values[KEY_FROM] || request->values[KEY_TO]))
		return error_set(err, -EINVAL, "delete: takes either leg, or from and to");
	if (request->values[KEY_LEG])
		return api_delete_leg(client, request, result, err);
	view_flag(result, "deleted", call);
	if (!call)
		return 0;
	rc = read_names(request, call, &names, err);
	if (rc)
		return rc;
	view_open_object(result, "call");
	view_call(result, call, why_call(services->observer, call));
	view_close_object(result);
	rc = dialog_delete(services->calls,
			   &(struct delete_request){ .call_id = span_of(names.call_id),
						     .from_tag = span_of(names.from),
						     .to_tag = span_of(names.to),
						     .has_delay = true },
			   err);
	/* No other relay could do it, which is what no_capacity would say. */
	return call_error_is_shortage(rc) ? -EIO : rc;
}
