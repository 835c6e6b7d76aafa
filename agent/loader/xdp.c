/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/xdp.h"

#include <malloc.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/syscall.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <event2/event.h>
#include <linux/membarrier.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "flow_sync.h"
#include "loader/kernel.h"
#include "loader/losses.h"
#include "loader/migrate.h"
#include "loader/modes.h"
#include "loader/pinned_table.h"
#include "loader/unload.h"

struct xdp {
	struct pins *pins;
	struct event *pin_check;
	struct pinned_table pinned;
	struct flow_table table;
	struct srtp_maps srtp;
	struct migration *migration; /* until the last agent's program has been replaced */
	bool inherited;		     /* the last agent left a table */
	struct programs *programs;
	struct links links;
	struct filters filters;
	struct modes modes;
	struct losses *losses;
	int cpus;
	struct relay_counters *per_cpu;
	bool unloaded;
};

DEFINE_CLEANUP(struct xdp, xdp_close)

/* libbpf's warnings only repeat, in its own terms, errors that we explain. */
static int log_libbpf(enum libbpf_print_level level, const char *format, va_list arguments)
{
	auto_free char *text = NULL;

	if (log_level < LOG_DEBUG || level == LIBBPF_DEBUG)
		return 0;
	if (vasprintf(&text, format, arguments) < 0) {
		text = NULL;
		return 0;
	}
	for (struct span rest = span_of(text); rest.length;) {
		struct span line = span_cut(&rest, '\n');

		log_debug("%.*s", SPAN_ARGS(line));
	}
	return 0;
}

/* Changes no pin, so that a start that fails later leaves the last agent's fast path as it was. */
static int open_table(struct xdp *xdp, const struct relay_config *wanted, struct error *err)
{
	auto_fini(pinned_table_close) struct pinned_table former = { 0 };
	__u32 rows = rows_needed(wanted);
	int rc = pinned_table_find(xdp->pins, &former, err);

	if (rc)
		return rc;
	xdp->inherited = former.blocks;
	if (pinned_table_suits(&former, wanted)) {
		xdp->pinned = former;
		former.blocks = NULL;
		return 0;
	}
	if (former.shape.version == FLOW_TABLE_VERSION)
		rows = MAX(rows, former.shape.rows);
	rc = pinned_table_create(wanted, rows, &xdp->pinned, err);
	if (!rc && former.blocks && migration_begin(&former, &xdp->pinned, &xdp->migration))
		return error_no_memory(err);
	return rc;
}

static size_t index_size(const struct xdp *xdp)
{
	return xdp->pinned.shape.address_count * sizeof(struct port_index);
}

static int open_maps(struct xdp *xdp, const struct xdp_options *options,
		     const struct relay_config *wanted, struct error *err)
{
	const struct program_options maps = {
		.config = wanted,
		.pinned = { xdp->pinned.fd, xdp->srtp.contexts_fd, xdp->srtp.keys_fd },
		.rows = xdp->pinned.shape.rows,
		.srtp_by_socket = options->srtp_by_socket,
	};
	int rc = programs_open(&maps, &xdp->programs, err);
	void *ports;

	if (rc)
		return rc;
	ports = mmap(NULL, index_size(xdp), PROT_READ | PROT_WRITE, MAP_SHARED,
		     programs_map(xdp->programs, "ports"), 0);
	if (ports == MAP_FAILED)
		return error_set(err, -errno, "cannot map the port index: %m");
	xdp->table = (struct flow_table){ xdp->pinned.blocks, ports, xdp->pinned.shape.rows };

	xdp->cpus = libbpf_num_possible_cpus();
	if (xdp->cpus < 0)
		return error_set(err, xdp->cpus, "cannot count the CPUs: %s; mount /sys",
				 strerror(-xdp->cpus));
	xdp->per_cpu = calloc(xdp->cpus, sizeof(*xdp->per_cpu));
	return xdp->per_cpu ? 0 : error_no_memory(err);
}

int xdp_open(const struct xdp_options *options, const struct relay_config *wanted, struct xdp **xdp,
	     struct error *err)
{
	auto_with(xdp_close) struct xdp *fresh = calloc(1, sizeof(*fresh));
	int rc;

	if (!fresh)
		return error_no_memory(err);
	libbpf_set_print(log_libbpf);
	rc = kernel_check(err) ?: pins_open(options->pin_dir, &fresh->pins, err);
	if (rc)
		return rc;
	fresh->links.pins = fresh->filters.pins = fresh->pins;
	rc = open_table(fresh, wanted, err);
	rc = rc ?: srtp_maps_open(fresh->pins, fresh->pinned.shape.rows, &fresh->srtp, err);
	rc = rc ?: links_adopt(&fresh->links, err);
	rc = rc ?: filters_adopt(&fresh->filters, err);
	rc = rc ?: open_maps(fresh, options, wanted, err);
	if (rc)
		return rc;
	fresh->modes.programs = fresh->programs;
	fresh->modes.situation = (struct situation){ .wanted = options->mode,
						     .config = xdp_config(fresh),
						     .links = &fresh->links,
						     .filters = &fresh->filters };
	choice_inherit(&fresh->modes.situation);
	*xdp = take_ptr(fresh);
	return 0;
}

void xdp_close(struct xdp *xdp)
{
	if (!xdp)
		return;
	if (xdp->pin_check)
		event_free(xdp->pin_check);
	if (xdp->table.ports)
		munmap(xdp->table.ports, index_size(xdp));
	losses_close(xdp->losses);
	links_close(&xdp->links);
	programs_close(xdp->programs);
	migration_close(xdp->migration);
	pinned_table_close(&xdp->pinned);
	srtp_maps_close(&xdp->srtp);
	pins_close(xdp->pins);
	free(xdp->per_cpu);
	free(xdp);
}

struct flow_table xdp_table(const struct xdp *xdp)
{
	return xdp->table;
}

struct sweeps *xdp_sweeps(struct xdp *xdp)
{
	return programs_sweeps(xdp->programs);
}

struct relay_config *xdp_config(struct xdp *xdp)
{
	return programs_config(xdp->programs);
}

struct srtp_table xdp_srtp_table(const struct xdp *xdp)
{
	return xdp ? xdp->srtp.table : (struct srtp_table){ 0 };
}

int xdp_events_fd(const struct xdp *xdp)
{
	return programs_map(xdp->programs, "events");
}

int xdp_copies_fd(const struct xdp *xdp)
{
	return programs_map(xdp->programs, "copies");
}

void xdp_counters(const struct xdp *xdp, struct relay_counters *sum)
{
	__u32 only = 0;

	*sum = (struct relay_counters){ .drops[REASON_REDIRECT_FAILED] =
						losses_total(xdp->losses) };
	if (bpf_map_lookup_elem(programs_map(xdp->programs, "counters"), &only, xdp->per_cpu))
		return;
	for (int cpu = 0; cpu < xdp->cpus; cpu++) {
		for (int reason = 0; reason < REASON_SLOTS; reason++)
			sum->drops[reason] += xdp->per_cpu[cpu].drops[reason];
		sum->events_lost += xdp->per_cpu[cpu].events_lost;
		sum->copies_lost += xdp->per_cpu[cpu].copies_lost;
	}
}

/* A shortcut names its device by an address, and that address may have another device now. */
static void invalidate_shortcuts(const struct xdp *xdp)
{
	for (flow_id id = 0; id < xdp->table.rows; id++) {
		struct flow row = flow_table_row(&xdp->table, id);

		if (READ_ONCE(row.hot->shortcut.sequence))
			flow_invalidate_shortcut(&row);
	}
}

static void watch_losses(struct xdp *xdp)
{
	losses_watch(xdp->losses, &xdp->links, xdp_config(xdp));
}

/* This reads the kernel's BTF, which a standby must not wait for when its addresses come. */
static void open_losses(struct xdp *xdp, struct event_base *loop, struct host *host)
{
	int rc = losses_open(loop, host, &xdp->losses);

	if (rc)
		log_warning(
			"cannot watch the kernel's xdp tracepoints (%s), so failed redirects will go uncounted; that needs a kernel with BTF",
			strerror(-rc));
	/* libbpf has freed that BTF, which is megabytes. */
	malloc_trim(0);
	watch_losses(xdp);
}

/* A failure is logged, and shown as the address's mode; its media takes the socket path. */
static void follow_devices(void *context)
{
	struct xdp *xdp = context;

	if (xdp->unloaded)
		return;
	invalidate_shortcuts(xdp);
	modes_apply(&xdp->modes, NULL);
	watch_losses(xdp);
}

int xdp_check(struct xdp *xdp, struct host *host, struct error *err)
{
	xdp->modes.situation.host = host;
	return modes_prepare(&xdp->modes, err);
}

static int pin_again(struct xdp *xdp, struct error *err)
{
	unsigned int count = 0;
	int rc = pins_reopen(xdp->pins, err);

	if (!rc && !pinned_table_is_pinned(xdp->pins, &xdp->pinned)) {
		rc = pinned_table_pin(xdp->pins, &xdp->pinned, err);
		count++;
	}
	rc = rc ?: srtp_maps_pin(xdp->pins, &xdp->srtp, &count, err);
	rc = rc ?: programs_pin(xdp->programs, xdp->pins, &count, err);
	if (rc)
		return rc;
	rc = links_pin_again(&xdp->links, &count) ?: filters_pin_again(&xdp->filters, &count);
	if (rc)
		return error_set(err, rc, "cannot pin a link or a filter in %s: %s",
				 pins_dir(xdp->pins), strerror(-rc));
	if (count)
		log_warning("pins in %s were deleted, and have been made again",
			    pins_dir(xdp->pins));
	return 0;
}

bool xdp_keep_pinned(struct xdp *xdp)
{
	struct error why;

	if (xdp->unloaded)
		return false;
	/* Until xdp_attach(), the pins are still the last agent's. */
	if (!xdp->pin_check || pin_again(xdp, &why) == 0)
		return true;
	log_seldom(LOG_ERR, "the pins are gone, so media will stop when this agent does: %s",
		   why.text);
	return false;
}

static void on_pin_check(evutil_socket_t fd, short what, void *xdp)
{
	(void)fd, (void)what;
	xdp_keep_pinned(xdp);
}

/* Puts this agent's table and program in place of the last agent's. */
static int take_over(struct xdp *xdp, struct error *err)
{
	unsigned int count = 0;
	int rc;

	if (xdp->migration)
		migration_catch_up(xdp->migration);
	rc = pinned_table_pin(xdp->pins, &xdp->pinned, err);
	rc = rc ?: srtp_maps_pin(xdp->pins, &xdp->srtp, &count, err);
	rc = rc ?: programs_pin(xdp->programs, xdp->pins, &count, err);
	rc = rc ?: modes_apply(&xdp->modes, err);
	if (!rc)
		programs_unpin_former(xdp->programs, xdp->pins);
	if (xdp->migration) {
		/* This waits for every packet that the old program still has in hand. */
		if (syscall(SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0))
			usleep(10 * 1000);
		migration_catch_up(xdp->migration);
		migration_close(take_ptr(xdp->migration));
	}
	invalidate_shortcuts(xdp);
	return rc;
}

int xdp_attach(struct xdp *xdp, struct event_base *loop, struct host *host, struct error *err)
{
	static const struct timeval interval = { .tv_usec = 500000 };
	int rc = xdp_check(xdp, host, err);

	if (rc)
		return rc;
	xdp->pin_check = event_new(loop, -1, EV_PERSIST, on_pin_check, xdp);
	if (!xdp->pin_check || event_add(xdp->pin_check, &interval))
		return error_no_memory(err);
	rc = take_over(xdp, err);
	if (rc) {
		/* With a table from the last agent, there may be calls to keep going. */
		if (!xdp->inherited)
			xdp_unload(xdp, NULL);
		return rc;
	}
	host_watch_devices(host, follow_devices, xdp);
	/* What a filter sends goes through the device's queue, which counts its own losses. */
	if (xdp->modes.situation.wanted != XDP_MODE_TC)
		open_losses(xdp, loop, host);
	return 0;
}

int xdp_unload(struct xdp *xdp, struct error *err)
{
	unsigned int found;
	int rc;

	if (xdp->unloaded)
		return 0;
	/* These go one by one, since their pins may have been deleted. */
	for (size_t i = xdp->links.count; i--;)
		links_drop(&xdp->links, xdp->links.all[i].ifindex);
	for (size_t i = xdp->filters.count; !xdp->links.count && i--;)
		filters_drop(&xdp->filters, xdp->filters.all[i].ifindex);
	rc = unload_pins(xdp->pins, &found, err);
	if (rc)
		return rc;
	xdp->unloaded = true;
	watch_losses(xdp);
	pins_close(take_ptr(xdp->pins));
	return 0;
}

bool xdp_has_filter(const struct xdp *xdp, __u32 ifindex)
{
	return xdp && filters_find(&xdp->filters, ifindex);
}

enum xdp_mode xdp_address_mode(const struct xdp *xdp, unsigned int address, const char **why)
{
	const struct address_mode *state = &xdp->modes.addresses[address];
	const char *unused;

	why = why ?: &unused;
	if (xdp->unloaded || state->mode == XDP_MODE_AUTO) {
		*why = xdp->unloaded ? "unloaded by request; restart latchd to load it again"
				     : "the program is not attached yet";
		return XDP_MODE_OFF;
	}
	*why = state->why.text;
	return state->mode;
}
