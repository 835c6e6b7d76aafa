/* SPDX-License-Identifier: BSD-2-Clause */
/* What MGCP's commands do. docs/mgcp.md describes them. */
#pragma once

#include "control/mgcp/endpoint.h"

/* One command, on its way to a reply. */
struct mgcp_job {
	struct calls *calls;
	const struct mgcp_command *command;
	struct sdp *sdp;     /* room to parse one */
	struct writer *body; /* the reply's lines after the first; dropped if the command fails */
};

/* Returns the code of success, or an error of enum mgcp_code or of call/error.h. */
typedef int mgcp_handler(const struct mgcp_job *job, struct error *err);

/* connect.c */
mgcp_handler mgcp_create, mgcp_modify;

/* delete.c */
mgcp_handler mgcp_delete;

/* audit.c */
mgcp_handler mgcp_audit;
