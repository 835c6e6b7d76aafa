/* SPDX-License-Identifier: BSD-2-Clause */
/* DLCX: of one connection, of an endpoint's, or of those of all endpoints in a domain. */
#include <sys/param.h>

#include "control/mgcp/commands.h"
#include "table/report.h"

/* The figures are of the RTP port, and octets include RTP's header, as osmo-mgw's do. */
static int delete_connection(const struct mgcp_job *job, const struct mgcp_endpoint *endpoint,
			     struct error *err)
{
	int index = mgcp_endpoint_connection(endpoint, job->command, err);
	struct flow_report report = { 0 };
	struct leg_totals totals;
	struct call_flow flow;

	if (index < 0)
		return index;

	const struct leg *leg = endpoint->connections[index].leg;

	call_catch_up(endpoint->call);
	if (call_leg_flow(endpoint->call, leg, 0, COMPONENT_RTP, &flow))
		call_flow_report(endpoint->call, &flow, &report);
	put_format(job->body, "P: PS=%llu, OS=%llu, PR=%llu, OR=%llu, PL=%lld, JI=%llu\r\n",
		   report.sent.packets, report.sent.bytes, report.accepted.packets,
		   report.accepted.bytes, MAX(report.lost, 0),
		   (report.jitter + MILLISECOND / 2) / MILLISECOND);
	return legs_remove(job->calls,
			   (struct leg_name){ span_of(endpoint->name), span_of(leg->name) },
			   &totals, err)
		       ?: MGCP_DELETED;
}

static int delete_everywhere(const struct mgcp_job *job, struct error *err)
{
	const struct mgcp_command *command = job->command;
	struct mgcp_endpoint endpoint;

	if (command->target == MGCP_ANY || command->connection.length)
		return error_set(err, -MGCP_UNSUPPORTED,
				 "name the endpoint, or use * without I: to clear all");
	for (struct call *call = calls_first(job->calls); call; call = calls_next(call)) {
		if (mgcp_endpoint_of(call, command->domain, &endpoint) &&
		    (!command->call_id.length ||
		     mgcp_endpoint_has_call(&endpoint, command->call_id)))
			call_force_end(call);
	}
	return MGCP_OK;
}

int mgcp_delete(const struct mgcp_job *job, struct error *err)
{
	const struct mgcp_command *command = job->command;
	struct mgcp_endpoint endpoint;
	int rc;

	if (command->target != MGCP_ONE)
		return delete_everywhere(job, err);
	rc = mgcp_endpoint_find(job->calls, command, &endpoint, err)
		     ?: mgcp_endpoint_check_call(&endpoint, command, err);
	if (rc)
		return rc;
	if (command->connection.length)
		return delete_connection(job, &endpoint, err);
	if (endpoint.call)
		rc = legs_remove_all(job->calls, span_of(endpoint.name), err);
	return rc ?: MGCP_OK;
}
