/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * wslay checks, unmasks and joins frames, and answers pings and closes. It is given one frame at a
 * time, so that a client's turn serves one request at most.
 */
#include "control/transport/websocket.h"

#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <sys/param.h>
#include <wslay/wslay.h>

#include "base/cleanup.h"
#include "base/log.h"

#define KEY_SUFFIX    "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
#define OPCODE_BITS   0x0f
#define MASKED_BIT    0x80
#define FRAGMENTS_MAX 256 /* of one message; wslay allocates for each */

struct websocket {
	wslay_event_context_ptr events;
	const struct service *service;
	void *context;
	size_t fragments;
	const struct request *frame; /* the one that is being served */
	size_t taken;		     /* how much of it wslay has read */
};

DEFINE_CLEANUP(struct websocket, websocket_close)

size_t websocket_frame(struct span input)
{
	const uint8_t *bytes = (const uint8_t *)input.data;
	size_t header = 2;
	uint64_t length;

	if (input.length < header)
		return 0;
	length = bytes[1] & ~MASKED_BIT;
	if (length >= 126) {
		header += length == 126 ? 2 : 8;
		if (input.length < header)
			return 0;
		length = 0;
		for (size_t i = 2; i < header; i++)
			length = length << 8 | bytes[i];
	}
	if (bytes[1] & MASKED_BIT)
		header += 4;
	/* One byte of an overlong payload is enough for wslay to refuse it. */
	length = header + (length > MESSAGE_MAX ? 1 : length);
	return input.length < length ? 0 : length;
}

static ssize_t on_receive(wslay_event_context_ptr events, uint8_t *buffer, size_t size, int flags,
			  void *context)
{
	struct websocket *websocket = context;
	struct span frame = websocket->frame->text;
	size_t length = MIN(size, frame.length - websocket->taken);

	(void)flags;
	if (!length) {
		wslay_event_set_error(events, WSLAY_ERR_WOULDBLOCK);
		return -1;
	}
	memcpy(buffer, frame.data + websocket->taken, length);
	/*
	 * Kamailio sends any SDP as text, and wslay would hang up on text that is not UTF-8. One
	 * phone with a Latin-1 session name must not cut the proxy off, so text is read as binary.
	 */
	if (!websocket->taken && (buffer[0] & OPCODE_BITS) == WSLAY_TEXT_FRAME)
		buffer[0] ^= WSLAY_TEXT_FRAME ^ WSLAY_BINARY_FRAME;
	websocket->taken += length;
	return (ssize_t)length;
}

static ssize_t on_send(wslay_event_context_ptr events, const uint8_t *data, size_t length,
		       int flags, void *context)
{
	struct websocket *websocket = context;

	(void)events;
	(void)flags;
	connection_send(websocket->frame->connection, (struct span){ (const char *)data, length });
	return (ssize_t)length;
}

static void on_message(wslay_event_context_ptr events,
		       const struct wslay_event_on_msg_recv_arg *message, void *context)
{
	struct websocket *websocket = context;
	struct request request = *websocket->frame;
	struct wslay_event_msg reply = { .opcode = WSLAY_BINARY_FRAME };
	struct span text;

	if (wslay_is_ctrl_frame(message->opcode))
		return;
	websocket->fragments = 0;
	request.text = (struct span){ (const char *)message->msg ?: "", message->msg_length };
	text = request_serve(&request, websocket->service, websocket->context);
	reply.msg = (const uint8_t *)text.data;
	reply.msg_length = text.length;
	if (text.length && wslay_event_queue_msg(events, &reply))
		connection_finish(request.connection);
}

void websocket_serve(struct websocket *websocket, const struct request *frame)
{
	wslay_event_context_ptr events = websocket->events;
	int rc;

	websocket->frame = frame;
	websocket->taken = 0;
	if ((frame->text.data[0] & OPCODE_BITS) == WSLAY_CONTINUATION_FRAME &&
	    ++websocket->fragments == FRAGMENTS_MAX)
		rc = wslay_event_queue_close(events, WSLAY_CODE_MESSAGE_TOO_BIG, NULL, 0);
	else
		rc = wslay_event_recv(events);
	if (!wslay_event_send(events) && !rc && !wslay_event_get_close_sent(events))
		return;
	if (!wslay_event_get_close_received(events))
		log_seldom(LOG_WARNING, "closed the WebSocket of %s: %s", ip_string(frame->source),
			   wslay_event_get_status_code_sent(events) == WSLAY_CODE_MESSAGE_TOO_BIG
				   ? "a message has too many bytes or fragments"
				   : "a frame is malformed");
	connection_finish(frame->connection);
}

struct websocket *websocket_open(struct connection *connection,
				 const char key[static WEBSOCKET_KEY_LENGTH],
				 const struct web_route *route, void *context)
{
	static const struct wslay_event_callbacks callbacks = {
		.recv_callback = on_receive,
		.send_callback = on_send,
		.on_msg_recv_callback = on_message,
	};
	auto_with(websocket_close) struct websocket *websocket = calloc(1, sizeof(*websocket));
	unsigned char salted[WEBSOCKET_KEY_LENGTH + sizeof(KEY_SUFFIX)];
	unsigned char digest[SHA_DIGEST_LENGTH], accept[2 * SHA_DIGEST_LENGTH];
	wslay_event_context_ptr events;
	char head[256];

	memcpy(mempcpy(salted, key, WEBSOCKET_KEY_LENGTH), KEY_SUFFIX, sizeof(KEY_SUFFIX));
	if (!websocket || !SHA1(salted, sizeof(salted) - 1, digest) ||
	    wslay_event_context_server_init(&events, &callbacks, websocket))
		return NULL;
	*websocket = (struct websocket){ .events = events,
					 .service = route->service,
					 .context = context };
	wslay_event_config_set_max_recv_msg_length(events, MESSAGE_MAX);

	EVP_EncodeBlock(accept, digest, sizeof(digest));
	snprintf(head, sizeof(head),
		 "HTTP/1.1 101 Switching Protocols\r\n"
		 "Upgrade: websocket\r\n"
		 "Connection: Upgrade\r\n"
		 "Sec-WebSocket-Accept: %s\r\n"
		 "Sec-WebSocket-Protocol: %s\r\n\r\n",
		 accept, route->subprotocol);
	connection_send(connection, span_of(head));
	return take_ptr(websocket);
}

void websocket_close(struct websocket *websocket)
{
	if (websocket && websocket->events)
		wslay_event_context_free(websocket->events);
	free(websocket);
}
