/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Two of the tracepoints fire for every batch that any XDP program on the machine sends, lost or
 * not. A NIC's driver may drop a batch without counting it, so there they are the only witness.
 * A veth counts each such frame as dropped, but not why. So where frames go only to veths, their
 * counters are read instead, and those tracepoints are attached once something has been lost.
 */
#include "loader/losses.h"

#include <bpf/bpf.h>
#include <event2/event.h>

#include "base/log.h"
#include "losses.skel.h"
#include "net/internal.h"

#define POLL_MICROSECONDS 100000
#define SUSPICION	  (10 * SECOND)
#define MAX_POLLED_VETHS  16

struct losses {
	struct host *host;
	struct losses_bpf *program;
	struct event *poll;
	bool native;	       /* some device runs the program in native mode */
	__u64 traced_seen;     /* the program's count at the last poll */
	__u64 untraced;	       /* counted by veths while the batch tracepoints were off */
	__u64 suspected_until; /* a while after the last loss */
};

DEFINE_CLEANUP(struct losses, losses_close)

static __u64 traced(const struct losses *losses)
{
	return READ_ONCE(losses->program->bss->record.packets);
}

__u64 losses_total(const struct losses *losses)
{
	return losses ? traced(losses) + losses->untraced : 0;
}

static bool is_sent_frames(const struct losses *losses, const struct device *device)
{
	return losses->native && (device->abilities & HOP_TAKES_FRAMES);
}

/* Would the devices' own counters show every loss? */
static bool veths_suffice(const struct losses *losses)
{
	size_t veths = 0;

	for (const struct device *device = losses->host->devices; device; device = device->hh.next)
		if (is_sent_frames(losses, device) &&
		    (!device_is_veth(device) || ++veths > MAX_POLLED_VETHS))
			return false;
	return true;
}

/* What the veths that we send to have dropped since the last call. */
static __u64 take_veth_drops(const struct losses *losses)
{
	__u64 fresh = 0;

	for (struct device *device = losses->host->devices; device; device = device->hh.next) {
		bool sent = is_sent_frames(losses, device) && device_is_veth(device);
		__u64 drops;

		if (!sent && !device->drops_followed)
			continue;
		if (driver_read_drops(losses->host, device->ifindex, &drops)) {
			device->drops_followed = false;
			continue;
		}
		/* A new device may have taken over the index. */
		if (device->drops_followed && drops > device->drops)
			fresh += drops - device->drops;
		device->drops = drops;
		device->drops_followed = sent;
	}
	return fresh;
}

static bool is_tracing_batches(const struct losses *losses)
{
	return losses->program->links.latchd_xmit;
}

static void stop_tracing_batches(struct losses_bpf *program)
{
	bpf_link__destroy(take_ptr(program->links.latchd_xmit));
	bpf_link__destroy(take_ptr(program->links.latchd_bulk_tx));
}

static void trace_batches(struct losses *losses)
{
	struct losses_bpf *program = losses->program;

	program->links.latchd_xmit = bpf_program__attach(program->progs.latchd_xmit);
	if (program->links.latchd_xmit)
		program->links.latchd_bulk_tx = bpf_program__attach(program->progs.latchd_bulk_tx);
	if (program->links.latchd_bulk_tx)
		return;
	log_seldom(LOG_WARNING, "cannot attach to the kernel's xdp tracepoints: %m; trying again");
	stop_tracing_batches(program);
}

/* A loss at the very moment of a change-over may be missed, but none is counted twice. */
static void choose_means(struct losses *losses)
{
	bool tracing = is_tracing_batches(losses);
	__u64 fresh = tracing ? 0 : take_veth_drops(losses);

	if (fresh)
		losses->suspected_until = clock_coarse() + SUSPICION;
	losses->untraced += fresh;
	if (tracing == (clock_coarse() < losses->suspected_until || !veths_suffice(losses)))
		return;
	if (!tracing) {
		trace_batches(losses);
		return;
	}
	stop_tracing_batches(losses->program);
	take_veth_drops(losses);
}

static void distrust_refusers(const struct losses *losses)
{
	int fd = bpf_map__fd(losses->program->maps.refusing);
	struct device_ability refusal;

	for (int i = 0; i < MAX_REFUSING_DEVICES && !bpf_map_get_next_key(fd, NULL, &refusal);
	     i++) {
		struct device *device = device_find(losses->host, refusal.ifindex);

		bpf_map_delete_elem(fd, &refusal);
		if (!device)
			continue;
		device_distrust(device, refusal.ability);
		host_doubt_device(losses->host, refusal.ifindex);
	}
}

static void on_poll(evutil_socket_t unused, short what, void *context)
{
	struct losses *losses = context;
	__u64 total = traced(losses);

	(void)unused, (void)what;
	if (total != losses->traced_seen) {
		losses->traced_seen = total;
		losses->suspected_until = clock_coarse() + SUSPICION;
		distrust_refusers(losses);
	}
	choose_means(losses);
}

void losses_watch(struct losses *losses, const struct links *links)
{
	if (!losses)
		return;
	losses->native = false;
	for (size_t i = 0; i < MAX_XDP_LINKS; i++) {
		const struct link *link = &links->all[i];

		losses->program->bss->record.watched[i] = (struct device_ability){
			.ifindex = i < links->count ? link->ifindex : 0,
			.ability =
				link->mode == XDP_MODE_NATIVE ? HOP_TAKES_FRAMES : HOP_TAKES_SKBS,
		};
		losses->native |= i < links->count && link->mode == XDP_MODE_NATIVE;
	}
	choose_means(losses);
}

int losses_open(struct event_base *loop, struct host *host, struct losses **losses)
{
	static const struct timeval interval = { .tv_usec = POLL_MICROSECONDS };
	auto_with(losses_close) struct losses *fresh = calloc(1, sizeof(*fresh));
	socklen_t length = sizeof(__u64);
	int rc;

	if (!fresh)
		return -ENOMEM;
	fresh->host = host;
	fresh->program = losses_bpf__open_and_load();
	if (!fresh->program || getsockopt(host->ethtool_fd, SOL_SOCKET, SO_NETNS_COOKIE,
					  &fresh->program->bss->record.namespace, &length))
		return -errno;
	bpf_program__set_autoattach(fresh->program->progs.latchd_xmit, false);
	bpf_program__set_autoattach(fresh->program->progs.latchd_bulk_tx, false);
	rc = losses_bpf__attach(fresh->program);
	if (rc)
		return rc;
	fresh->poll = event_new(loop, -1, EV_PERSIST, on_poll, fresh);
	if (!fresh->poll || event_add(fresh->poll, &interval))
		return -ENOMEM;
	*losses = take_ptr(fresh);
	return 0;
}

void losses_close(struct losses *losses)
{
	if (!losses)
		return;
	if (losses->poll)
		event_free(losses->poll);
	losses_bpf__destroy(losses->program);
	free(losses);
}
