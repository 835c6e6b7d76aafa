/* SPDX-License-Identifier: BSD-2-Clause */
/* Every command and modifier of the rtpproxy protocol, and whether latchd carries it out. */
#pragma once

#include "control/rtpproxy/command.h"

struct rtpproxy_word {
	char command;
	char modifier;		    /* 0 for the command itself; those of U are L's too */
	enum rtpproxy_error number; /* of the refusal */
	const char *lacks;	    /* the feature that it is refused for; NULL if it is not */
};

/* The table ends with a row that has no command. */
extern const struct rtpproxy_word rtpproxy_words[];

/* Refuses a word by name, unless latchd carries it out. The letters are in upper case. */
int rtpproxy_check_word(char command, char modifier, struct rtpproxy_refusal *refusal);
