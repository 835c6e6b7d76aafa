/* SPDX-License-Identifier: BSD-2-Clause */
/* What the operator settles for the control protocols. Plain data, filled by config/. */
#pragma once

#include "base/socket_name.h"

#define MAX_NG_TEMPLATES 256

/* Each is a string of flags that an ng request may ask for by name. */
struct ng_templates {
	size_t count;
	struct {
		const char *name;
		const char *flags;
	} items[MAX_NG_TEMPLATES];
};

/* The options must outlive the protocols. */
struct control_options {
	struct socket_names ng;		     /* UDP */
	struct socket_names tcp_ng, http_ng; /* TCP */
	struct socket_names rtpproxy;	     /* UDP or Unix */
	struct socket_names rtpproxy_notify; /* TCP or Unix: where timeout notices may go */
	struct socket_names mgcp;	     /* UDP */
	struct socket_names http;	     /* TCP */
	struct ng_templates templates;
	const char *run_dir;
	bool sip_source; /* ng's SIP-source-address applies unless a request says trust-address */
	__u8 tos;	 /* of replies over UDP */
};
