/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/filters.h"

#include <stdio.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include "base/cleanup.h"
#include "net/netlink.h"

/* A priority holds filters of one kind only, so the first few may be closed to us. */
#define LAST_PRIORITY 16

#define MADE_QDISC "clsact"

struct filter_name {
	char text[sizeof(PIN_FILTER "4294967295-4294967295-4294967295-" MADE_QDISC)];
};

DEFINE_CLEANUP(struct netlink, netlink_close)

static struct filter_name name_of(const struct filter *filter)
{
	struct filter_name name;

	snprintf(name.text, sizeof(name.text), PIN_FILTER "%u-%u-%u%s", filter->ifindex,
		 filter->priority, filter->handle, filter->made_qdisc ? "-" MADE_QDISC : "");
	return name;
}

static int adopt(const struct pins *pins, const char *name, void *context)
{
	struct span rest = span_of(name + strlen(PIN_FILTER));
	struct filters *filters = context;
	uint64_t numbers[3];

	(void)pins;
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		if (span_to_number(span_cut(&rest, '-'), UINT32_MAX, &numbers[i]))
			return 0;
	if (filters->count == ARRAY_SIZE(filters->all))
		return -ENOSPC;
	filters->all[filters->count++] = (struct filter){ .ifindex = numbers[0],
							  .priority = numbers[1],
							  .handle = numbers[2],
							  .made_qdisc = rest.length,
							  .program = -1 };
	return 0;
}

int filters_adopt(struct filters *filters, struct error *err)
{
	int rc = pins_visit(filters->pins, PIN_FILTER, adopt, filters);

	return rc ? error_set(err, rc, "cannot read the filters' pins in %s: %s",
			      pins_dir(filters->pins), strerror(-rc))
		  : 0;
}

int filters_pin_again(const struct filters *filters, unsigned int *count)
{
	int rc = 0;

	for (size_t i = 0; !rc && i < filters->count; i++) {
		const struct filter *filter = &filters->all[i];

		if (filter->program < 0 || pins_has(filters->pins, name_of(filter).text))
			continue;
		rc = pins_put(filters->pins, name_of(filter).text, filter->program);
		++*count;
	}
	return rc;
}

const struct filter *filters_find(const struct filters *filters, __u32 ifindex)
{
	for (size_t i = 0; i < filters->count; i++)
		if (filters->all[i].ifindex == ifindex)
			return &filters->all[i];
	return NULL;
}

/* This declares `hook` and `place`, as libbpf wants them. */
#define LOCATE(filter)                                                    \
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = (int)(filter)->ifindex, \
		    .attach_point = BPF_TC_INGRESS);                      \
	LIBBPF_OPTS(bpf_tc_opts, place, .priority = (filter)->priority, .handle = (filter)->handle)

/* Returns 0 if it is attached, and -ENOENT if its device or its qdisc has gone, or it has. */
static int look_for(const struct filter *filter)
{
	LOCATE(filter);
	int rc = bpf_tc_query(&hook, &place);

	return rc == -EINVAL || rc == -ENODEV || rc == -EOPNOTSUPP ? -ENOENT : rc;
}

/* The pin comes first, so that no filter is ever there without one. */
static int attach(const struct filters *filters, const struct filter *filter, __u32 flags)
{
	LOCATE(filter);

	place.prog_fd = filter->program;
	place.flags = flags;
	return pins_put(filters->pins, name_of(filter).text, filter->program)
		       ?: bpf_tc_attach(&hook, &place);
}

static void note_filter(const struct nlmsghdr *message, void *found)
{
	(void)message;
	*(bool *)found = true;
}

static void drop_qdisc_if_empty(__u32 ifindex)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = (int)ifindex,
		    .attach_point = BPF_TC_INGRESS | BPF_TC_EGRESS);
	static const __u32 directions[] = { TC_H_MIN_INGRESS, TC_H_MIN_EGRESS };
	auto_with(netlink_close) struct netlink *rtnetlink = NULL;
	int rc = netlink_open(NETLINK_ROUTE, &rtnetlink);
	bool found = false;

	for (size_t i = 0; !rc && i < ARRAY_SIZE(directions); i++) {
		struct netlink_request request;
		struct tcmsg *question =
			netlink_begin(&request, RTM_GETTFILTER, NLM_F_DUMP, sizeof(*question));

		question->tcm_ifindex = (int)ifindex;
		question->tcm_parent = TC_H_MAKE(TC_H_CLSACT, directions[i]);
		rc = netlink_ask(rtnetlink, &request, note_filter, &found);
	}
	if (!rc && !found)
		bpf_tc_hook_destroy(&hook);
}

static int create(struct filters *filters, __u32 ifindex, int program, bool made_qdisc)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = (int)ifindex, .attach_point = BPF_TC_INGRESS);
	struct filter filter = { .ifindex = ifindex, .program = program };
	struct bpf_prog_info info = { 0 };
	__u32 size = sizeof(info);
	int rc;

	if (filters->count == ARRAY_SIZE(filters->all))
		return -ENOSPC;
	rc = bpf_obj_get_info_by_fd(program, &info, &size) ?: bpf_tc_hook_create(&hook);
	if (rc && rc != -EEXIST)
		return rc;
	filter.made_qdisc = made_qdisc || !rc;
	/* No other latchd on this host has a program of that id. */
	filter.handle = info.id;
	for (filter.priority = 1; filter.priority <= LAST_PRIORITY; filter.priority++) {
		rc = attach(filters, &filter, 0);
		if (!rc) {
			filters->all[filters->count++] = filter;
			return 0;
		}
		pins_remove(filters->pins, name_of(&filter).text);
	}
	/* The qdisc stays, since the news of its deletion would only bring us back here. */
	return rc;
}

int filters_set(struct filters *filters, __u32 ifindex, int program)
{
	struct filter *filter = (struct filter *)filters_find(filters, ifindex);
	bool made_qdisc = filter && filter->made_qdisc;
	int rc = filter ? look_for(filter) : -ENOENT;

	if (rc == -ENOENT)
		return filters_drop(filters, ifindex)
			       ?: create(filters, ifindex, program, made_qdisc);
	if (filter->program == program)
		return 0;
	if (rc)
		return rc;
	filter->program = program;
	rc = attach(filters, filter, BPF_TC_F_REPLACE);
	if (rc)
		filters_drop(filters, ifindex);
	return rc;
}

static int detach(const struct filter *filter)
{
	LOCATE(filter);
	int rc = look_for(filter);

	if (rc)
		return rc == -ENOENT ? 0 : rc;
	rc = bpf_tc_detach(&hook, &place);
	if (!rc && filter->made_qdisc)
		drop_qdisc_if_empty(filter->ifindex);
	return rc;
}

int filters_drop(struct filters *filters, __u32 ifindex)
{
	struct filter *filter = (struct filter *)filters_find(filters, ifindex);
	int rc;

	if (!filter)
		return 0;
	rc = detach(filter) ?: pins_remove(filters->pins, name_of(filter).text);
	if (!rc)
		*filter = filters->all[--filters->count];
	return rc;
}
