/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * calls and flows, a page at a time, so that signalling is served in between. A call that lives
 * through the whole listing is in it exactly once.
 */
#include "control/api/internal.h"
#include "control/api/view.h"
#include "forward/flow.h"
#include "observe/quality.h"
#include "observe/why.h"

/* A page ends after the call that takes it to one of these. */
#define PAGE_ITEMS 64
#define PAGE_FLOWS 1024 /* looked at, whether they match or not */
#define PAGE_CALLS 512

int filter_read(const struct api_request *request, struct filter *filter, struct error *err)
{
	struct span address = span_trim(api_string(request, KEY_ADDRESS));
	json_int_t port = json_integer_value(request->values[KEY_PORT]);
	struct endpoint endpoint = { 0 };

	*filter = (struct filter){ .prefix = api_string(request, KEY_PREFIX),
				   .cname = api_string(request, KEY_CNAME),
				   .faulty = json_is_true(request->values[KEY_FAULTY]),
				   .by_address = address.length };
	if (request->values[KEY_PORT] && (port < 1 || port > UINT16_MAX))
		return error_set(err, -EINVAL, "port: must be from 1 to 65535");
	if (address.length && !endpoint_parse(address, &endpoint))
		filter->network = (struct network){ endpoint.ip, ip_mask(AF_INET6, 128) };
	else if (address.length && network_parse(address, &filter->network))
		return error_set(
			err, -EINVAL,
			"address \"%.64s\": is not IP, IP:PORT or IP/BITS; names are not looked up",
			address.data);
	if (port && endpoint.port && port != endpoint.port)
		return error_set(err, -EINVAL, "address and port: name two different ports");
	filter->port = port ? (__u16)port : endpoint.port;
	return 0;
}

struct flow_endpoints flow_endpoints(const struct control_services *services,
				     const struct call_flow *flow)
{
	const struct endpoint none = { 0 };
	struct flow_report report;

	flow_report(services->datapath, flow->id, &report);
	return (struct flow_endpoints){ {
		report.local,
		{ .ip = flow->ports->advertised, .port = report.local.port },
		report.latched ? report.latch.source : none,
		flow_described(flow),
		{ .ip = flow_signalled_from(flow) },
		report.refusal.source,
	} };
}

static bool matches_endpoint(const struct filter *filter, struct flow_endpoints endpoints)
{
	for (size_t i = 0; i < ARRAY_SIZE(endpoints.all); i++) {
		const struct endpoint *each = &endpoints.all[i];

		if (ip_is_set(&each->ip) &&
		    (!filter->by_address || network_contains(&filter->network, &each->ip)) &&
		    (!filter->port || filter->port == each->port))
			return true;
	}
	return false;
}

static bool matches_flow(const struct control_services *services, const struct filter *filter,
			 const struct call *call, const struct call_flow *flow)
{
	struct cname cname;

	if (filter->cname.length) {
		cname_read(call, flow, &cname);

		bool named = api_text_is(cname.previous, filter->cname);

		for (const struct cname_entry *each = cname.entries; each; each = each->next)
			named |= api_text_is(cname_text(each), filter->cname);
		if (!named)
			return false;
	}
	if (!filter->by_address && !filter->port)
		return true;
	return matches_endpoint(filter, flow_endpoints(services, flow));
}

struct page {
	struct view *view;
	size_t items;
};

/* Returns how many flows it looked at. */
static size_t list_call(const struct control_services *services, const struct filter *filter,
			const struct call *call, struct page *page)
{
	bool wanted = !filter->cname.length && !filter->by_address && !filter->port;
	size_t seen = 0;

	call_for_each_flow(call, flow) {
		wanted = wanted || matches_flow(services, filter, call, &flow);
		seen++;
	}
	if (!wanted)
		return seen;

	const struct why_finding *finding = why_call(services->observer, call);

	if (!filter->faulty || (finding && finding->state == WHY_FAULT)) {
		view_open_object(page->view, NULL);
		view_call(page->view, call, finding);
		view_close_object(page->view);
		page->items++;
	}
	return seen;
}

/* A call with more flows than a reply holds is split, and `listed_flows` says where to go on. */
static size_t list_flows(struct client *client, const struct filter *filter,
			 const struct call *call, struct page *page)
{
	const struct control_services *services = client->api->services;
	size_t first = client->listed_flows, seen = 0;

	client->listed_flows = 0;
	call_for_each_flow(call, flow) {
		if (seen == first + VIEW_FLOWS_MAX) {
			client->listed_flows = seen;
			break;
		}
		if (seen++ >= first && matches_flow(services, filter, call, &flow)) {
			view_flow(page->view, services, call, &flow);
			page->items++;
		}
	}
	return seen;
}

int api_list(struct client *client, const struct api_request *request, struct view *result,
	     struct error *err)
{
	const struct control_services *services = client->api->services;
	const json_t *cursor = request->values[KEY_CURSOR];
	struct call *call = cursor ? client->listed_next : calls_first(services->calls);
	bool as_flows = strcmp(request->command, "flows") == 0;
	size_t calls = 0, flows = 0;
	struct filter filter;
	struct page page = { result, 0 };
	int rc = filter_read(request, &filter, err);

	if (rc)
		return rc;
	if (request->values[KEY_SINCE] || request->values[KEY_UNTIL] ||
	    request->values[KEY_NEWEST_FIRST])
		return error_set(err, -EINVAL,
				 "since, until and newest_first: need \"ended\": true");
	if (cursor && (!client->cursor || json_integer_value(cursor) != client->cursor))
		return error_set(
			err, -EINVAL,
			"cursor: is not the last that this connection was given; list again without one");
	if (!cursor || !as_flows)
		client->listed_flows = 0;

	view_open_array(result, request->command);
	while (call && calls++ < PAGE_CALLS && flows < PAGE_FLOWS && page.items < PAGE_ITEMS) {
		if (call->end || !api_text_starts(span_of(call->id), filter.prefix))
			client->listed_flows = 0;
		else if (as_flows)
			flows += list_flows(client, &filter, call, &page);
		else
			flows += list_call(services, &filter, call, &page);
		if (client->listed_flows)
			break;
		call = calls_next(call);
	}
	client->listed_next = call;
	client->cursor++;
	view_close_array(result);
	view_count_if(result, "next", call, (__u64)client->cursor);
	return 0;
}
