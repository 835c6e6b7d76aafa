/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/kernel.h"

#include <stdio.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <linux/capability.h>

#include "base/span.h"

#define RELEASE(major, minor) ((major) << 16 | (minor))
#define FLOOR		      RELEASE(6, 1)
/* Enterprise kernels from here on have much backported, so the verifier gets the last word. */
#define WORTH_TRYING RELEASE(5, 14)

static int check_release(uint64_t oldest, struct error *err)
{
	uint64_t major = 0, minor = 0;
	struct utsname system;
	struct span rest;

	uname(&system);
	rest = span_of(system.release);
	if (span_to_number(span_cut(&rest, '.'), UINT16_MAX, &major) ||
	    span_to_number(span_cut(&rest, '.'), UINT16_MAX, &minor) ||
	    RELEASE(major, minor) >= oldest)
		return 0;
	return error_set(
		err, -ENOSYS,
		"the kernel is too old: XDP needs Linux 6.1 or later, and this is %s; upgrade it, or use --xdp-mode=off",
		system.release);
}

static bool holds(const struct __user_cap_data_struct *sets, unsigned int capability)
{
	return sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability);
}

static int check_privilege(struct error *err)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };
	bool bpf, perfmon, net_admin;

	if (syscall(SYS_capget, &header, sets))
		return 0;
	bpf = holds(sets, CAP_BPF) || holds(sets, CAP_SYS_ADMIN);
	perfmon = holds(sets, CAP_PERFMON) || holds(sets, CAP_SYS_ADMIN);
	net_admin = holds(sets, CAP_NET_ADMIN);
	if (bpf && perfmon && net_admin)
		return 0;
	return error_set(
		err, -EPERM,
		"missing privilege for XDP: this process lacks%s%s%s; run it as root or with those capabilities, or use --xdp-mode=off, which needs none",
		bpf ? "" : " CAP_BPF", net_admin ? "" : " CAP_NET_ADMIN",
		perfmon ? "" : " CAP_PERFMON");
}

int kernel_check(struct error *err)
{
	return check_release(WORTH_TRYING, err) ?: check_privilege(err);
}

int kernel_explain_load(int code, struct error *err)
{
	return check_release(FLOOR, err)
		       ?: error_set(
				  err, code,
				  "the kernel refused the XDP program: %s; --log-level=7 shows the verifier's reason, and --xdp-mode=off runs without it",
				  strerror(-code));
}
