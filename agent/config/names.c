/* SPDX-License-Identifier: BSD-2-Clause */
/* Options by name. rtpengine's are known too, to tell one that latchd lacks from a misspelling. */
#include "config/internal.h"

static const struct option_name lacking[] = {
	{ "table", 't', true, .advice = "it needs no kernel module, see --xdp-mode" },
	{ "no-fallback", 'F', false, .advice = "see --xdp-mode" },
	{ "listen-cli", 'c', true, .advice = "use latchctl" },
	{ "endpoint-learning", 0, true, .advice = "see --latch" },
	{ "redis-write", 'w', true, .advice = "it writes to --redis" },
	{ "subscribe-keyspace", 'k', true, .advice = "see --standby" },
	{ "graphite", 'g', true, .advice = "see --listen-http" },
	{ "graphite-interval", 'G', .takes_value = true },
	{ "listen-tcp", 'l', .takes_value = true },
	{ "pidfile", 'p', .takes_value = true },
	{ "b2b-url", 'b', .takes_value = true },
	{ "xmlrpc-format", 'x', .takes_value = true },
	{ "save-interface-ports", 'S', .takes_value = false },
	{ "no-redis-required", 'q', .takes_value = false },
	{ "redis-delete-async", 'y', .takes_value = false },
};

/* clang-format off */
static const char *const lacking_flags[] = {
	"active-switchover", "codec-chain-nonblock",
	"codecs", "debug-srtp", "dtls-passive", "dtmf-log-ng-tcp",
	"dtmf-no-log-injects", "dtmf-no-suppress", "homer-disable-rtcp-stats", "homer-enable-ng",
	"io-uring", "jb-adaptive", "jb-clock-drift", "log-srtp-keys",
	"measure-rtp", "moh-prevent-double-hold", "nftables-append", "nftables-start",
	"nftables-status", "nftables-stop", "no-log-timestamps", "player-cache",
	"poller-per-thread", "record-both", "record-egress", "redis-resolve-on-reconnect", "reject-invalid-sdp",
	"reorder-codecs", "split-logs", "xtables",
};

static const char *const lacking_values[] = {
	"amr-dtx", "audio-buffer-delay", "audio-buffer-length", "audio-player",
	"cache-media-reload", "cn-payload", "codec-chain-async", "codec-chain-concurrency",
	"codec-chain-interval",
	"codec-chain-lib-path", "codec-chain-opus-application", "codec-chain-opus-bitrate",
	"codec-chain-opus-complexity", "codec-chain-runners", "codec-num-threads", "control-pmtu",
	"db-cache-expire", "db-cache-reload", "db-media-cache", "db-media-expire",
	"db-media-reload", "dtls-cert-cipher", "dtls-ciphers", "dtls-mtu", "dtls-rsa-key-size",
	"dtls-signature", "dtmf-digit-delay", "dtmf-log-dest", "dtx-buffer", "dtx-cn-params",
	"dtx-delay", "dtx-lag", "dtx-shift", "evs-dtx", "evs-lib-path", "exclude-ports",
	"expiry-timer", "graphite-prefix", "graphite-timeout",
	"homer-ng-capture-proto", "http-buf-size", "http-idle-timeout",
	"http-threads", "https-cert",
	"https-key", "idle-priority", "idle-scheduling", "io-uring-buffers", "iptables-chain",
	"janus-secret", "jb-adaptive-max", "jb-adaptive-min", "jitter-buffer", "kernel-num-threads",
	"kernel-slots", "kernel-player",
	"kernel-player-media", "listen-https", "log-facility", "log-facility-cdr",
	"log-facility-dtmf", "log-facility-rtcp", "log-format", "log-level-codec",
	"log-level-control", "log-level-core", "log-level-crypto", "log-level-dtx",
	"log-level-ffmpeg", "log-level-http", "log-level-ice", "log-level-internals",
	"log-level-rtcp", "log-level-spandsp", "log-level-srtp", "log-level-transcoding",
	"log-mark-prefix", "log-mark-suffix", "log-name", "max-bandwidth", "max-cpu", "max-dtx",
	"max-load", "max-log-line-length", "max-recv-iters", "media-files-expire",
	"media-files-reload", "media-num-threads", "moh-attr-name", "moh-max-duration",
	"moh-max-repeats", "mos", "mqtt-cafile", "mqtt-capath", "mqtt-certfile", "mqtt-host",
	"mqtt-id", "mqtt-keepalive", "mqtt-keyfile", "mqtt-pass", "mqtt-port",
	"mqtt-publish-interval", "mqtt-publish-qos", "mqtt-publish-scope", "mqtt-publish-topic",
	"mqtt-tls-alpn", "mqtt-user", "mysql-host", "mysql-pass", "mysql-port", "mysql-query",
	"mysql-user", "nftables-base-chain", "nftables-chain", "nftables-family",
	"ng-client-retries", "ng-client-timeout", "num-threads", "poller-size", "preload-db-cache",
	"preload-db-media", "preload-media-files", "priority", "recording-format",
	"recording-method", "redis-allowed-errors", "redis-cmd-timeout", "redis-connect-timeout",
	"redis-delete-async-interval", "redis-disable-time", "redis-format", "redis-num-threads",
	"redis-subscribe", "redis-tcp-keepalive-intvl", "redis-tcp-keepalive-probes",
	"redis-tcp-keepalive-time", "rtcp-interval", "scheduling", "silence-detect",
	"socket-cpu-affinity", "software-id", "ssrc-reporting", "thread-stack", "timer-accuracy",
	"transcode-config", "vsc-pause-rec", "vsc-pause-resume-rec", "vsc-start-pause-resume-rec",
	"vsc-start-rec", "vsc-start-stop-rec", "vsc-stop-rec",
	/* Its sample file spells these so, and it does not complain of them. */
	"log-facilty", "log-facilty-cdr", "log-facilty-dtmf", "log-facilty-rtcp",
	"myser-pass", "num-media-threads",
};
/* clang-format on */

/* Counts through all four tables, ours first. */
static bool option_at(size_t i, struct option_name *found)
{
	for (const struct config_option *option = config_options; option->name; option++) {
		if (!i--) {
			*found = (struct option_name){ option->name, option->letter, option->value,
						       .option = option };
			return true;
		}
	}
	if (i < ARRAY_SIZE(lacking)) {
		*found = lacking[i];
		return true;
	}
	i -= ARRAY_SIZE(lacking);
	if (i < ARRAY_SIZE(lacking_flags)) {
		*found = (struct option_name){ .name = lacking_flags[i] };
		return true;
	}
	i -= ARRAY_SIZE(lacking_flags);
	if (i >= ARRAY_SIZE(lacking_values))
		return false;
	*found = (struct option_name){ .name = lacking_values[i], .takes_value = true };
	return true;
}

int option_find(struct span name, struct option_name *found, struct error *err)
{
	const char *nearest = NULL;

	for (size_t i = 0; option_at(i, found); i++)
		if (name_is(name, found->name))
			return 0;
	for (size_t i = 0; err && option_at(i, found); i++)
		nearest = name_nearer(name, nearest, found->name);
	*found = (struct option_name){ 0 };
	return name_refuse(nearest, err);
}

int option_find_letter(char letter, struct option_name *found, struct error *err)
{
	for (size_t i = 0; option_at(i, found); i++)
		if (found->letter == letter)
			return 0;
	return error_set(err, -EINVAL, "-%c: no such option; see latchd --help", letter);
}
