/* SPDX-License-Identifier: BSD-2-Clause */
/* Pieces of secure SDP for call_bench.h, and checks on the SDP that was passed on. */
#pragma once

#include "call_bench.h"

#define KEY_A		     "QUFBQUFBQUFBQUFBQUFBQUFBQUFBQUFBQUFBQUFB"
#define KEY_B		     "QkJCQkJCQkJCQkJCQkJCQkJCQkJCQkJCQkJCQkJC"
#define KEY_C		     "Q0NDQ0NDQ0NDQ0NDQ0NDQ0NDQ0NDQ0NDQ0NDQ0ND"
#define KEY_GCM		     "Q0NDQ0NDQ0NDQ0NDQ0NDQ0NDQ0NDQ0NDQ0NDQw=="
#define CRYPTO(tag, key)     "a=crypto:" #tag " AES_CM_128_HMAC_SHA1_80 inline:" key "\n"
#define SAVP(port)	     "m=audio " #port " RTP/SAVP 0\n"
#define DIGEST(x)	     x ":01:02:03:04:05:06:07:08:09:0A:0B:0C:0D:0E:0F:10:11:12:13"
#define DTLS(x, setup)	     "a=fingerprint:sha-1 " DIGEST(x) "\na=setup:" setup "\n"
#define WEB(setup, mid)	     MUX ICE("brow") DTLS("AA", setup) "a=mid:" mid "\n"
#define WEB_AUDIO(setup)     "m=audio 4000 UDP/TLS/RTP/SAVPF 0\n" WEB(setup, "a") "a=rtcp-fb:0 nack\n"
#define WEB_VIDEO(port, mid) "m=video " #port " UDP/TLS/RTP/SAVPF 96\n" WEB("actpass", mid)
#define WEB_DATA	     "m=application 4004 UDP/DTLS/SCTP webrtc-datachannel\n" WEB("actpass", "d")

#define AVP	 PROFILE_RTP
#define SECURE	 (PROFILE_RTP | PROFILE_SECURE)
#define TO_PHONE .receiver = { .profile = AVP, .ice = ICE_OPTION_REMOVE, .mux = MUX_DEMUX }
#define TO_SDES	 .receiver = { .profile = SECURE, .barred_keyings = KEYING_DTLS }

#define TEST(name) static void name(void **state __attribute__((unused)))

#define assert_has(text)              \
	if (!strstr(bench.sdp, text)) \
	fail_msg("\"%s\" is not in:\n%s", text, bench.sdp)
#define assert_lacks(text)           \
	if (strstr(bench.sdp, text)) \
	fail_msg("\"%s\" is in:\n%s", text, bench.sdp)
