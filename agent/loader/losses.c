/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Two of the tracepoints fire for every batch that any native program on the machine sends, which
 * would add a fifth to the cost of a packet. So they are attached for a moment in each second, and
 * all the time only after a loss or a change to a device.
 */
#include "loader/losses.h"

#include <sys/socket.h>

#include <bpf/bpf.h>
#include <event2/event.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "losses.skel.h"

#define SAMPLE_TIME (40 * MILLISECOND) /* two packets of each stream */
#define SAMPLE_GAP  (960 * MILLISECOND)
#define ALERT_TIME  (2 * SECOND)

struct losses {
	struct host *host;
	struct losses_bpf *program;
	struct event *poll;
	__u64 seen; /* the program's count at the last poll */
	__u64 alert_until;
	bool any_native;
};

DEFINE_CLEANUP(struct losses, losses_close)

__u64 losses_total(const struct losses *losses)
{
	return losses ? READ_ONCE(losses->program->bss->record.packets) : 0;
}

static void trace(const struct bpf_program *program, struct bpf_link **link, bool wanted)
{
	if (!wanted)
		bpf_link__destroy(take_ptr(*link));
	else if (!*link && !(*link = bpf_program__attach(program)))
		log_seldom(
			LOG_WARNING,
			"cannot attach to the kernel's xdp tracepoints (%m), so failed redirects will go uncounted");
}

/* Begins a sample, or the gap between two. */
static void sample(struct losses *losses, bool on)
{
	struct losses_bpf *program = losses->program;
	__u64 time = on ? SAMPLE_TIME : SAMPLE_GAP;

	on &= losses->any_native;
	trace(program->progs.latchd_xmit, &program->links.latchd_xmit, on);
	trace(program->progs.latchd_bulk_tx, &program->links.latchd_bulk_tx, on);
	evtimer_add(losses->poll, &(struct timeval){ .tv_usec = (long)(time / MICROSECOND) });
}

static void distrust_refusing_devices(struct losses *losses)
{
	int fd = bpf_map__fd(losses->program->maps.refusing);
	struct device_ability refusal;

	for (int i = 0; i < MAX_REFUSING_DEVICES && !bpf_map_get_next_key(fd, NULL, &refusal);
	     i++) {
		bpf_map_delete_elem(fd, &refusal);
		host_distrust_device(losses->host, refusal.ifindex, refusal.ability);
	}
}

static void on_poll(evutil_socket_t unused, short what, void *context)
{
	struct losses *losses = context;
	__u64 total = losses_total(losses), now = clock_coarse();

	(void)unused, (void)what;
	if (total != losses->seen) {
		losses->seen = total;
		losses->alert_until = now + ALERT_TIME;
		distrust_refusing_devices(losses);
	}
	sample(losses, now < losses->alert_until ||
			       (losses->any_native && !losses->program->links.latchd_xmit));
}

void losses_watch(struct losses *losses, const struct links *links,
		  const struct relay_config *config)
{
	struct device_ability watched[MAX_XDP_LINKS] = { 0 };
	size_t count = 0;

	if (!losses)
		return;
	losses->any_native = false;
	for (; count < links->count; count++) {
		bool native = links->all[count].mode == XDP_MODE_NATIVE;

		watched[count] =
			(struct device_ability){ links->all[count].ifindex,
						 native ? HOP_TAKES_FRAMES : HOP_TAKES_SKBS };
		losses->any_native |= native;
	}
	for (size_t i = 0; i < MEMBER_SLOTS && count < MAX_XDP_LINKS; i++)
		if (config->members[i].ifindex && links_find(links, config->members[i].bond))
			watched[count++] = (struct device_ability){ config->members[i].ifindex,
								    HOP_TAKES_FRAMES };
	memcpy(losses->program->bss->record.watched, watched, sizeof(watched));
	losses->alert_until = clock_coarse() + ALERT_TIME;
	sample(losses, true);
}

int losses_open(struct event_base *loop, struct host *host, struct losses **losses)
{
	auto_with(losses_close) struct losses *fresh = calloc(1, sizeof(*fresh));
	auto_close int probe = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	socklen_t length = sizeof(__u64);
	int rc;

	if (!fresh)
		return -ENOMEM;
	fresh->host = host;
	fresh->program = losses_bpf__open_and_load();
	if (!fresh->program || getsockopt(probe, SOL_SOCKET, SO_NETNS_COOKIE,
					  &fresh->program->bss->record.namespace, &length))
		return -errno;
	bpf_program__set_autoattach(fresh->program->progs.latchd_xmit, false);
	bpf_program__set_autoattach(fresh->program->progs.latchd_bulk_tx, false);
	rc = losses_bpf__attach(fresh->program);
	if (rc)
		return rc;
	fresh->poll = evtimer_new(loop, on_poll, fresh);
	if (!fresh->poll)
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
