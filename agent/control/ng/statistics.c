/* SPDX-License-Identifier: BSD-2-Clause */
/* The `statistics` command, under the names that scripts written for rtpengine read. */
#include <stdio.h>

#include "control/ng/server.h"

static const char *const count_names[NG_COMMAND_COUNT] = {
	[NG_PING] = "ping",
	[NG_OFFER] = "offer",
	[NG_ANSWER] = "answer",
	[NG_DELETE] = "delete",
	[NG_QUERY] = "query",
	[NG_LIST] = "list",
	[NG_STATISTICS] = "stats",
	[NG_BLOCK_MEDIA] = "blkmedia",
	[NG_UNBLOCK_MEDIA] = "unblkmedia",
	[NG_CONNECT] = "conn",
	[NG_START_RECORDING] = "startrec",
	[NG_STOP_RECORDING] = "stoprec",
	[NG_SUBSCRIBE_REQUEST] = "subreq",
	[NG_SUBSCRIBE_ANSWER] = "subans",
	[NG_UNSUBSCRIBE] = "unsub",
};

static void count(struct ng_counts *counts, enum ng_command command, bool failed)
{
	if (command < NG_COMMAND_COUNT)
		counts->commands[command]++;
	counts->errors += failed;
}

void ng_statistics_count(struct ng_statistics *statistics, const struct ip *proxy,
			 enum ng_command command, bool failed)
{
	size_t at = 0;

	count(&statistics->total, command, failed);
	while (at < statistics->proxy_count && !ip_equal(&statistics->proxies[at].address, proxy))
		at++;
	if (at == NG_MAX_PROXIES)
		return;
	if (at == statistics->proxy_count)
		statistics->proxies[statistics->proxy_count++].address = *proxy;
	count(&statistics->proxies[at].counts, command, failed);
}

static struct ng_traffic read_traffic(struct ng_server *server, struct datapath_totals *totals)
{
	struct ng_traffic traffic = { 0 };

	datapath_totals(server->services->datapath, totals);
	traffic.packets = totals->fast.packets + totals->socket.packets;
	traffic.bytes = totals->fast.bytes + totals->socket.bytes;
	for (enum reason reason = REASON_NONE; reason < REASON_COUNT; reason++)
		if (reason_is_refusal(reason))
			traffic.errors += totals->drops[reason];
	return traffic;
}

void ng_statistics_start(struct ng_server *server)
{
	struct datapath_totals totals;

	server->statistics.started = server->statistics.sampled = clock_coarse();
	server->statistics.sample = read_traffic(server, &totals);
}

static __u64 per_second(__u64 now, __u64 before, __u64 elapsed)
{
	return now > before ? (__u64)((double)(now - before) * SECOND / (double)elapsed) : 0;
}

static void update_rates(struct ng_statistics *statistics, const struct ng_traffic *traffic)
{
	__u64 now = clock_coarse(), elapsed = now - statistics->sampled;

	if (elapsed < SECOND)
		return;
	statistics->rate = (struct ng_traffic){
		.packets = per_second(traffic->packets, statistics->sample.packets, elapsed),
		.bytes = per_second(traffic->bytes, statistics->sample.bytes, elapsed),
		.errors = per_second(traffic->errors, statistics->sample.errors, elapsed),
	};
	statistics->sample = *traffic;
	statistics->sampled = now;
}

static void put_count(struct bencode_writer *out, const char *key, __u64 number)
{
	bencode_put_integer(out, key, (int64_t)number);
}

static void put_current(struct bencode_writer *out, const struct call_counters *calls,
			const struct ng_traffic *rate)
{
	bencode_open_dictionary(out, "currentstatistics");
	put_count(out, "sessionsown", calls->live);
	put_count(out, "sessionsforeign", calls->foreign);
	put_count(out, "sessionstotal", calls->live + calls->foreign);
	put_count(out, "transcodedmedia", 0);
	put_count(out, "packetrate", rate->packets);
	put_count(out, "byterate", rate->bytes);
	put_count(out, "errorrate", rate->errors);
	bencode_close(out);
}

static void put_sessions(struct bencode_writer *out, const struct call_counters *calls)
{
	char average[32];
	__u64 ended = 0;

	for (size_t end = 0; end < END_COUNT; end++)
		ended += calls->ended[end];
	put_count(out, "managedsessions", ended);
	put_count(out, "rejectedsessions", calls->rejected);
	put_count(out, "timeoutsessions", calls->ended[END_TIMEOUT]);
	put_count(out, "silenttimeoutsessions", calls->ended[END_SILENT_TIMEOUT]);
	put_count(out, "finaltimeoutsessions", calls->ended[END_FINAL_TIMEOUT]);
	put_count(out, "offertimeoutsessions", calls->ended[END_OFFER_TIMEOUT]);
	put_count(out, "regularterminatedsessions", calls->ended[END_DELETED]);
	put_count(out, "forcedterminatedsessions", calls->ended[END_FORCED]);
	snprintf(average, sizeof(average), "%.6f",
		 ended ? (double)calls->duration / SECOND / (double)ended : 0);
	bencode_put_string(out, "avgcallduration", average);
}

static void put_counts(struct bencode_writer *out, const char *prefix,
		       const struct ng_counts *counts)
{
	char key[32];

	for (size_t command = 0; command < NG_COMMAND_COUNT; command++) {
		snprintf(key, sizeof(key), "%s%scount", prefix, count_names[command]);
		put_count(out, key, counts->commands[command]);
	}
	snprintf(key, sizeof(key), "%serrorcount", prefix);
	put_count(out, key, counts->errors);
}

static void put_control(struct bencode_writer *out, const struct ng_statistics *statistics)
{
	bencode_open_dictionary(out, "controlstatistics");
	bencode_open_list(out, "proxies");
	for (size_t i = 0; i < statistics->proxy_count; i++) {
		bencode_open_dictionary(out, NULL);
		bencode_put_string(out, "proxy", ip_string(&statistics->proxies[i].address));
		put_counts(out, "", &statistics->proxies[i].counts);
		bencode_close(out);
	}
	bencode_close(out);
	put_counts(out, "total", &statistics->total);
	bencode_close(out);
}

int ng_statistics(struct ng_server *server, struct ng_request *request,
		  struct bencode_writer *reply, struct error *err)
{
	const struct call_counters *calls = calls_counters(server->services->calls);
	struct datapath_totals totals;
	struct ng_traffic traffic = read_traffic(server, &totals);
	char uptime[24];

	(void)request;
	(void)err;
	update_rates(&server->statistics, &traffic);
	snprintf(uptime, sizeof(uptime), "%llu",
		 (clock_coarse() - server->statistics.started) / SECOND);

	bencode_open_dictionary(reply, "statistics");
	put_current(reply, calls, &server->statistics.rate);
	bencode_open_dictionary(reply, "totalstatistics");
	bencode_put_string(reply, "uptime", uptime);
	put_sessions(reply, calls);
	put_count(reply, "relayedpackets", traffic.packets);
	put_count(reply, "relayedpackets_kernel", totals.fast.packets);
	put_count(reply, "relayedpackets_user", totals.socket.packets);
	put_count(reply, "relayedbytes", traffic.bytes);
	put_count(reply, "relayedpacketerrors", traffic.errors);
	bencode_close(reply);
	put_control(reply, &server->statistics);
	bencode_close(reply);
	return 0;
}
