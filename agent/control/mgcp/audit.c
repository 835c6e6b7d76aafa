/* SPDX-License-Identifier: BSD-2-Clause */
/* AUEP. With it a call agent that has restarted finds the endpoints and connections that it left.
 */
#include "control/mgcp/commands.h"

static int list_endpoints(const struct mgcp_job *job, struct error *err)
{
	struct mgcp_endpoint endpoint;

	for (struct call *call = calls_first(job->calls); call; call = calls_next(call)) {
		if (mgcp_endpoint_of(call, job->command->domain, &endpoint))
			put_format(job->body, "Z: %s\r\n", endpoint.name);
		if (job->body->full)
			return error_set(
				err, -MGCP_REPLY_TOO_LARGE,
				"the busy endpoints do not fit in a datagram; see latchctl calls");
	}
	return MGCP_OK;
}

int mgcp_audit(const struct mgcp_job *job, struct error *err)
{
	const struct mgcp_command *command = job->command;
	struct mgcp_endpoint endpoint;
	int rc;

	if (command->target == MGCP_NULL)
		return MGCP_OK;
	if (command->target == MGCP_ALL)
		return list_endpoints(job, err);
	if (command->target == MGCP_ANY)
		return error_set(err, -MGCP_UNSUPPORTED, "name the endpoint, or use * to list all");
	rc = mgcp_endpoint_find(job->calls, command, &endpoint, err);
	if (rc || !command->wants_connections)
		return rc ?: MGCP_OK;
	put_format(job->body, "I:");
	for (size_t i = 0; i < endpoint.count; i++)
		put_format(job->body, "%s %s", i ? "," : "", endpoint.connections[i].leg->name);
	put_format(job->body, "\r\n");
	return MGCP_OK;
}
