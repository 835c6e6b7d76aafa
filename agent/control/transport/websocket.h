/* SPDX-License-Identifier: BSD-2-Clause */
/* The server's end of a WebSocket (RFC 6455): each message is a request, and gets one in reply. */
#pragma once

#include "control/transport/web.h"

#define WEBSOCKET_KEY_LENGTH 24
#define WEBSOCKET_HEADER_MAX 14

struct websocket;

/* Accepts the handshake that brought `key`. Returns NULL, having sent nothing, if it cannot. */
struct websocket *websocket_open(struct connection *connection,
				 const char key[static WEBSOCKET_KEY_LENGTH],
				 const struct web_route *route, void *context);
void websocket_close(struct websocket *websocket);

/* Returns the length of the first frame in `input`, or 0 if it is not whole yet. */
size_t websocket_frame(struct span input);

/* Takes one frame. A close, or a breach of the protocol, finishes the connection. */
void websocket_serve(struct websocket *websocket, const struct request *frame);
