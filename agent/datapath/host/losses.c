/* SPDX-License-Identifier: BSD-2-Clause */
#include "datapath/host/losses.h"

#include <bpf/bpf.h>
#include <event2/event.h>

#include "datapath/host/internal.h"
#include "losses.skel.h"

#define POLL_MICROSECONDS 100000

struct losses {
	struct host *host;
	struct losses_bpf *program;
	struct event *poll;
	__u64 seen;
};

DEFINE_CLEANUP(struct losses, losses_close)

__u64 losses_total(const struct losses *losses)
{
	return losses ? READ_ONCE(losses->program->bss->record.packets) : 0;
}

static void on_poll(evutil_socket_t unused, short what, void *context)
{
	struct losses *losses = context;
	int fd = bpf_map__fd(losses->program->maps.refusing);
	__u64 total = losses_total(losses);
	struct device_ability refusal;

	(void)unused, (void)what;
	if (total == losses->seen)
		return;
	losses->seen = total;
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

void losses_watch(struct losses *losses, const struct links *links)
{
	for (size_t i = 0; losses && i < MAX_XDP_LINKS; i++) {
		const struct link *link = &links->all[i];

		losses->program->bss->record.watched[i] = (struct device_ability){
			.ifindex = i < links->count ? link->ifindex : 0,
			.ability =
				link->mode == XDP_MODE_NATIVE ? HOP_TAKES_FRAMES : HOP_TAKES_SKBS,
		};
	}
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
