/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/keying.h"

#include <openssl/srtp.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "forward/auth.h"
#include "forward/events.h"
#include "forward/udp.h"

struct keying {
	struct certificate certificate;
	struct dtls_context *context;
	bool applying; /* flow_apply() is running, so no listener may be called */
};

static const char *suite_of(__u16 profile)
{
	switch (profile) {
	case SRTP_AES128_CM_SHA1_80:
		return "AES_CM_128_HMAC_SHA1_80";
	case SRTP_AES128_CM_SHA1_32:
		return "AES_CM_128_HMAC_SHA1_32";
	case SRTP_AEAD_AES_128_GCM:
		return "AEAD_AES_128_GCM";
	case SRTP_AEAD_AES_256_GCM:
		return "AEAD_AES_256_GCM";
	default:
		return "";
	}
}

static void install_keys(struct datapath *datapath, flow_id id)
{
	const struct dtls_keys *keys = dtls_keys(port_extras(datapath, id)->dtls);
	struct sdes_key party = { 0 }, relay;

	if (!keys) {
		flow_set_srtp_keys(datapath, id, NULL, NULL);
		return;
	}
	span_copy(party.suite, sizeof(party.suite), span_of(suite_of(keys->profile)));
	party.length = keys->length;
	relay = party;
	memcpy(party.key, keys->party, keys->length);
	memcpy(relay.key, keys->relay, keys->length);
	flow_set_srtp_keys(datapath, id, &party, &relay);
	explicit_bzero(party.key, sizeof(party.key));
	explicit_bzero(relay.key, sizeof(relay.key));
}

/* Those sources may shake hands that could have latched a flow without DTLS. */
static enum rank rank_of(void *context, flow_id id, const struct endpoint *source)
{
	struct datapath *datapath = context;
	struct flow_view flow = row_view(datapath->table, id);
	bool latched = view_is_latched_to(&flow, source);
	enum rank rank;

	if (!(flow.flags & FLOW_SIGNALLED))
		return RANK_NONE;
	if (flow.flags & FLOW_ICE)
		return latched || auth_has_checked(datapath, id, source) ? RANK_PROVEN : RANK_NONE;
	rank = latched ? RANK_EXACT : traffic_rank(datapath->table, id, &flow.party, source);
	return rank <= flow.party.worst_rank ? rank : RANK_NONE;
}

/* A flight that cannot be sent is repeated, like one that is lost. */
static void send_flight(void *datapath, flow_id id, const struct endpoint *to, struct span flight)
{
	udp_send(datapath, id, to, flight.data, flight.length);
}

static void on_keyed(void *context, flow_id id, const struct endpoint *source)
{
	struct datapath *datapath = context;
	struct packet proof = { .now = clock_coarse(), .source = *source, .proven = true };

	install_keys(datapath, id);
	/* The handshake latches its source, so a party that only listens is sent its media. */
	if (!(row_view(datapath->table, id).flags & FLOW_ICE))
		traffic_admit(datapath->table, id, &proof);
	/* The keys are recorded before the party learns that the handshake is over. */
	events_post(datapath, &(struct flow_event){
				      .time = clock_precise(), .flow = id, .type = EVENT_KEYED });
	if (!datapath->keying->applying)
		events_deliver(datapath);
}

static void on_failed(void *context, flow_id id, const struct dtls_status *status)
{
	const struct datapath *datapath = context;

	log_seldom(LOG_WARNING, "port %u: the DTLS handshake with %s failed: %s",
		   row_local(datapath->table, id).port, endpoint_string(&status->party),
		   status->why);
}

int keying_open(struct datapath *datapath, struct error *err)
{
	const struct dtls_owner owner = { rank_of, send_flight, on_keyed, on_failed, datapath };
	struct keying *keying = calloc(1, sizeof(*keying));
	int rc;

	datapath->keying = keying;
	if (!keying)
		return error_no_memory(err);
	rc = certificate_load(datapath->options->run_dir, &keying->certificate, err);
	if (rc)
		return rc;
	rc = dtls_context_open(datapath->loop, &owner, &keying->certificate, &keying->context);
	return rc ? error_set(err, rc,
			      "OpenSSL cannot set up DTLS 1.2; see that openssl.cnf allows it")
		  : 0;
}

void keying_close(struct datapath *datapath)
{
	if (datapath->keying)
		dtls_context_close(datapath->keying->context);
	free(datapath->keying);
}

void keying_dial(struct datapath *datapath, flow_id id)
{
	struct flow_view flow;

	if (!port_extras(datapath, id)->dtls)
		return;
	flow = row_view(datapath->table, id);
	if (flow.hop.state != HOP_FORBIDDEN)
		dtls_dial(port_extras(datapath, id)->dtls, &flow.destination, true);
}

void keying_apply(struct datapath *datapath, flow_id id, const struct flow_terms *terms)
{
	struct port_extras *extras;

	if (!terms->dtls.role || terms->kind <= FLOW_IDLE) {
		keying_clear(datapath, id);
		return;
	}
	extras = port_extend(datapath, id);
	if (extras && !extras->dtls)
		extras->dtls = dtls_open(datapath->keying->context, id);
	if (!extras || !extras->dtls) {
		log_error("port %u: out of memory for DTLS; no media passes until the next offer",
			  row_local(datapath->table, id).port);
		return;
	}
	datapath->keying->applying = true;
	dtls_set(extras->dtls, &terms->dtls);
	datapath->keying->applying = false;
	install_keys(datapath, id);
	keying_dial(datapath, id);
}

void keying_clear(struct datapath *datapath, flow_id id)
{
	dtls_close(port_take(datapath, id, dtls));
}

struct dtls_association flow_save_dtls(const struct datapath *datapath, flow_id id)
{
	const struct dtls *dtls = port_extras(datapath, id)->dtls;

	return dtls ? dtls_save(dtls) : (struct dtls_association){ 0 };
}

void flow_restore_dtls(struct datapath *datapath, flow_id id, const struct dtls_association *saved)
{
	struct dtls *dtls = port_extras(datapath, id)->dtls;

	if (!dtls)
		return;
	dtls_restore(dtls, saved);
	install_keys(datapath, id);
	keying_dial(datapath, id);
}

bool keying_wants(const struct datapath *datapath, const struct received *received)
{
	return port_extras(datapath, received->flow)->dtls &&
	       (received->packet.kind == PACKET_DTLS ||
		!(row_view(datapath->table, received->flow).flags & FLOW_ICE));
}

enum reason keying_receive(struct datapath *datapath, const struct received *received)
{
	const struct packet *packet = &received->packet;
	struct dtls *dtls = port_extras(datapath, received->flow)->dtls;
	int rc;

	/* A passive party sends this to open its NAT for our hello (RFC 5763, section 6.7.2). */
	if (packet->kind == PACKET_STUN) {
		dtls_dial(dtls, &packet->source, false);
		return rank_of(datapath, received->flow, &packet->source) ? REASON_NONE
									  : REASON_UNPROVEN;
	}
	rc = dtls_receive(dtls, &packet->source,
			  (struct span){ (const char *)received->payload, packet->length });
	if (rc == -EACCES)
		return REASON_UNPROVEN;
	if (rc == -EBUSY)
		return REASON_KEY_RATE;
	return rc ? REASON_KEY_FAILED : REASON_NONE;
}

const struct certificate *datapath_certificate(const struct datapath *datapath)
{
	return &datapath->keying->certificate;
}

__u64 datapath_handshakes(const struct datapath *datapath, enum dtls_state outcome)
{
	return dtls_context_count(datapath->keying->context, outcome);
}

struct dtls_status flow_dtls(const struct datapath *datapath, flow_id id)
{
	const struct dtls *dtls = port_extras(datapath, id)->dtls;

	return dtls ? dtls_status(dtls) : (struct dtls_status){ .state = DTLS_UNUSED };
}
