/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A call agent on Osmocom's own endpoint state machine, the one that osmo-bsc and osmo-msc use. It
 * has one endpoint, with connections 0 and 1 in AMR. For each line of input it prints one:
 *
 *      crcx 0 [ADDRESS PORT]       ENDPOINT ADDRESS PORT, where the party is to send; or "failed"
 *      mdcx 0 ADDRESS PORT         the same
 */
#include <osmocom/core/application.h>
#include <osmocom/core/fsm.h>
#include <osmocom/core/select.h>
#include <osmocom/core/tdef.h>
#include <osmocom/mgcp_client/mgcp_client_endpoint_fsm.h>
#include <stdio.h>
#include <stdlib.h>

enum {
	SUCCEEDED,
	FAILED,
	ENDPOINT_GONE
};

static int outcome;

static void on_event(struct osmo_fsm_inst *machine, uint32_t event, void *data)
{
	(void)machine;
	(void)data;
	outcome = (int)event;
}

static const struct osmo_fsm_state only_state = { .name = "only" };
static const struct value_string event_names[] = { { 0 } };
static struct osmo_fsm parent_type = {
	.name = "agent",
	.states = &only_state,
	.num_states = 1,
	.event_names = event_names,
	.allstate_event_mask = 1 << SUCCEEDED | 1 << FAILED | 1 << ENDPOINT_GONE,
	.allstate_action = on_event,
};

static void obey(char *line, struct osmo_fsm_inst *parent, struct osmo_mgcpc_ep_ci **connections)
{
	const char *verb = strsep(&line, " "), *index = strsep(&line, " ");
	const char *address = strsep(&line, " ");
	struct osmo_mgcpc_ep_ci *connection = connections[index && index[0] == '1'];
	struct mgcp_conn_peer party = {
		.call_id = 0x2a,
		.ptime = 20,
		.codecs = { CODEC_AMR_8000_1 },
		.codecs_len = 1,
		.param_present = true,
		.param = { .amr_octet_aligned_present = true, .amr_octet_aligned = true },
	};
	const struct mgcp_conn_peer *relay;

	if (line) {
		OSMO_STRLCPY_ARRAY(party.addr, address);
		party.port = (uint16_t)strtoul(line, NULL, 10);
	}
	outcome = -1;
	osmo_mgcpc_ep_ci_request(connection, verb[0] == 'c' ? MGCP_VERB_CRCX : MGCP_VERB_MDCX,
				 &party, parent, SUCCEEDED, FAILED, NULL);
	while (outcome < 0)
		osmo_select_main(0);
	relay = outcome == SUCCEEDED ? osmo_mgcpc_ep_ci_get_rtp_info(connection) : NULL;
	if (relay)
		printf("%s %s %u\n", relay->endpoint, relay->addr, relay->port);
	else
		printf("failed\n");
	fflush(stdout);
}

int main(void)
{
	static struct osmo_tdef timers[] = { { .T = -2427, .default_val = 5 }, { 0 } };
	static const struct log_info no_categories;
	void *memory = talloc_new(NULL);
	struct osmo_mgcpc_ep_ci *connections[2];
	struct mgcp_client_conf options;
	struct osmo_fsm_inst *parent;
	struct osmo_mgcpc_ep *endpoint;
	struct mgcp_client *client;
	char line[128];

	osmo_init_logging2(memory, &no_categories);
	mgcp_client_conf_init(&options);
	client = mgcp_client_init(memory, &options);
	if (osmo_fsm_register(&parent_type) || mgcp_client_connect(client) < 0)
		return 1;
	parent = osmo_fsm_inst_alloc(&parent_type, memory, NULL, LOGL_DEBUG, NULL);
	endpoint = osmo_mgcpc_ep_alloc(parent, ENDPOINT_GONE, client, timers, "test", "%s",
				       mgcp_client_rtpbridge_wildcard(client));
	for (size_t i = 0; i < ARRAY_SIZE(connections); i++)
		connections[i] = osmo_mgcpc_ep_ci_add(endpoint, "party-%zu", i);
	while (outcome == SUCCEEDED && fgets(line, sizeof(line), stdin))
		obey(line, parent, connections);

	/* At the end of its input it deletes both connections, and goes on until it is stopped. */
	if (outcome == SUCCEEDED)
		osmo_mgcpc_ep_clear(endpoint);
	for (;;)
		osmo_select_main(0);
}
