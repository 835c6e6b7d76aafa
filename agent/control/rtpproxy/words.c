/* SPDX-License-Identifier: BSD-2-Clause */
/* docs/protocols.md lists the same words, and tests/unit/test_words.c compares the two. */
#include "control/rtpproxy/words.h"

#define CARRIED_OUT .lacks = NULL

const struct rtpproxy_word rtpproxy_words[] = {
	{ 'U', 0, CARRIED_OUT },
	{ 'L', 0, CARRIED_OUT },
	{ 'U', 'C', CARRIED_OUT },
	{ 'U', 'I', CARRIED_OUT },
	{ 'U', 'E', CARRIED_OUT },
	{ 'U', 'A', CARRIED_OUT },
	{ 'U', 'S', CARRIED_OUT },
	{ 'U', '6', CARRIED_OUT },
	{ 'U', 'L', CARRIED_OUT },
	{ 'U', 'R', CARRIED_OUT },
	{ 'U', 'Z', E_REPACKETISING, "repacketising" },
	{ 'U', 'W', E_MODIFIER, "weak references" },
	{ 'U', 'N', E_MODIFIER, "a new port for the same stream" },
	{ 'U', 'T', E_MODIFIER, "a timeout for one call" },
	{ 'D', 0, CARRIED_OUT },
	{ 'D', 'W', E_NO_MODIFIERS, "weak references" },
	{ 'Q', 0, CARRIED_OUT },
	{ 'Q', 'V', CARRIED_OUT },
	{ 'V', 0, CARRIED_OUT },
	{ 'V', 'F', CARRIED_OUT },
	{ 'I', 0, CARRIED_OUT },
	{ 'I', 'B', CARRIED_OUT },
	{ 'I', 'L', E_NO_MODIFIERS, "a figure of load" },
	{ 'X', 0, CARRIED_OUT },
	{ 'R', 0, CARRIED_OUT },
	{ 'R', 'S', CARRIED_OUT },
	{ 'N', 0, CARRIED_OUT },
	{ 'N', 'A', CARRIED_OUT },
	{ 'G', 0, E_UNKNOWN_COMMAND, "rtpproxy's global counters; see --listen-http" },
	{ 'P', 0, E_PLAY, "playback" },
	{ 'S', 0, E_PLAY, "playback" },
	{ 'C', 0, E_RECORD, "copying a stream to a name or an address; use R" },
	{ 0 },
};

int rtpproxy_check_word(char command, char modifier, struct rtpproxy_refusal *refusal)
{
	bool is_update = command == 'U' || command == 'L';
	const struct rtpproxy_word *word = rtpproxy_words;

	while (word->command && (word->command != (is_update && modifier ? 'U' : command) ||
				 word->modifier != modifier))
		word++;
	if (word->lacks)
		return rtpproxy_refuse(refusal, word->number, "%s %c: latchd does not support %s",
				       modifier ? "modifier" : "command", modifier ?: command,
				       word->lacks);
	if (word->command)
		return 0;
	if (!modifier)
		return rtpproxy_refuse(refusal, E_UNKNOWN_COMMAND, "there is no such command");
	return rtpproxy_refuse(refusal, is_update ? E_MODIFIER : E_NO_MODIFIERS,
			       "%c has no modifier %c", command, modifier);
}
