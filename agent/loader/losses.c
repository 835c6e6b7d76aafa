/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/losses.h"

#include <sys/socket.h>

#include <bpf/bpf.h>
#include <event2/event.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "losses.skel.h"

#define POLL_MICROSECONDS 100000

struct losses {
	struct host *host;
	struct losses_bpf *program;
	struct event *poll;
	__u64 seen; /* the program's count at the last poll */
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
		bpf_map_delete_elem(fd, &refusal);
		host_distrust_device(losses->host, refusal.ifindex, refusal.ability);
	}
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

void losses_watch(struct losses *losses, const struct links *links)
{
	struct losses_bpf *program = losses ? losses->program : NULL;
	bool any_native = false;

	if (!program)
		return;
	for (size_t i = 0; i < MAX_XDP_LINKS; i++) {
		bool used = i < links->count,
		     native = used && links->all[i].mode == XDP_MODE_NATIVE;

		program->bss->record.watched[i] = (struct device_ability){
			.ifindex = used ? links->all[i].ifindex : 0,
			.ability = native ? HOP_TAKES_FRAMES : HOP_TAKES_SKBS,
		};
		any_native |= native;
	}
	/* These two fire for every batch that any native program on the machine sends. */
	trace(program->progs.latchd_xmit, &program->links.latchd_xmit, any_native);
	trace(program->progs.latchd_bulk_tx, &program->links.latchd_bulk_tx, any_native);
}

int losses_open(struct event_base *loop, struct host *host, struct losses **losses)
{
	static const struct timeval interval = { .tv_usec = POLL_MICROSECONDS };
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
