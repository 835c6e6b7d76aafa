/* SPDX-License-Identifier: BSD-2-Clause */
/* Interfaces, in both of rtpengine's styles: a list of them, or a section for each. */
#include <ifaddrs.h>
#include <net/if.h>
#include <strings.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "config/internal.h"

DEFINE_CLEANUP(struct ifaddrs, freeifaddrs)

/* This is an interface as it was written. An alias takes the addresses of the one it names. */
struct wanted {
	struct span name;
	struct span address;
	struct span advertised;
	struct span alias;
};

/* One address on two devices is two networks, which only realms can keep apart. */
static int check_apart(const struct interface *one, const struct interface *other,
		       struct error *err)
{
	char devices[2][IF_NAMESIZE] = { "DEVICE", "DEVICE" };

	if (!ip_equal(&one->local, &other->local))
		return 0;
	if (!one->realm[0] != !other->realm[0])
		return error_set(
			err, -EINVAL,
			"%s is given both in the realm %s and in none; add %%DEVICE to each",
			ip_string(&one->local), one->realm[0] ? one->realm : other->realm);
	if (one->realm[0] || !one->found_on || !other->found_on || one->found_on == other->found_on)
		return 0;
	if_indextoname(one->found_on, devices[0]);
	if_indextoname(other->found_on, devices[1]);
	return error_set(err, -EINVAL, "%s is on both %s and %s; make each a realm, as in %s/%s",
			 ip_string(&one->local), devices[0], devices[1], other->name,
			 zoned_string(&other->local, devices[1]));
}

/* `added` is complete but for its name, and perhaps its advertised address. */
static int add_one(struct datapath_options *options, struct span name, struct interface added,
		   struct error *err)
{
	if (!ip_is_set(&added.advertised))
		added.advertised = added.local;
	if (span_copy(added.name, sizeof(added.name), name))
		return error_set(err, -E2BIG, "a name may have %d bytes", INTERFACE_NAME_SIZE - 1);
	for (size_t i = 0; i < options->interface_count; i++) {
		const struct interface *other = &options->interfaces[i];
		int rc = check_apart(other, &added, err);

		if (rc)
			return rc;
		if (span_is(name, other->name) &&
		    interface_is_at(other, &added.local, added.realm) &&
		    ip_equal(&other->advertised, &added.advertised))
			return 0;
	}
	if (options->interface_count == MAX_INTERFACES)
		return error_set(err, -E2BIG, "more than %d interfaces; name only those for media",
				 MAX_INTERFACES);
	options->interfaces[options->interface_count++] = added;
	return 0;
}

/* rtpengine's BASE:SUFFIX also answers to BASE. */
static int add(struct datapath_options *options, struct span name, const struct interface *added,
	       struct error *err)
{
	struct span suffix = name, base = span_cut(&suffix, ':');
	int rc = add_one(options, name, *added, err);

	return rc || !suffix.length ? rc : add_one(options, base, *added, err);
}

static bool read_address(const struct ifaddrs *entry, int family, struct ip *ip)
{
	union socket_address address = { 0 };

	if (!entry->ifa_addr || entry->ifa_addr->sa_family != family)
		return false;
	memcpy(&address, entry->ifa_addr,
	       family == AF_INET ? sizeof(address.v4) : sizeof(address.v6));
	*ip = endpoint_from_socket(&address).ip;
	return family == AF_INET || !IN6_IS_ADDR_LINKLOCAL(&address.v6.sin6_addr);
}

/* Adds a device's addresses, or with no `device` those of all that are up. Returns how many. */
static int add_device(struct datapath_options *options, struct span name, const char *device,
		      struct interface added, struct error *err)
{
	static const int families[] = { AF_INET, AF_INET6 };
	auto_with(freeifaddrs) struct ifaddrs *entries = NULL;
	int count = 0;

	if (getifaddrs(&entries))
		return error_set(err, -errno, "cannot list this host's addresses: %m");
	for (size_t i = 0; i < ARRAY_SIZE(families); i++) {
		if (ip_is_set(&added.advertised) && ip_family(&added.advertised) != families[i])
			continue;
		for (const struct ifaddrs *entry = entries; entry; entry = entry->ifa_next) {
			bool chosen =
				device ? strcmp(entry->ifa_name, device) == 0
				       : (entry->ifa_flags & (IFF_UP | IFF_LOOPBACK)) == IFF_UP;
			int rc;

			if (!chosen || !read_address(entry, families[i], &added.local))
				continue;
			rc = add(options, name, &added, err);
			if (rc)
				return rc;
			count++;
		}
	}
	return count;
}

static int add_alias(struct datapath_options *options, const struct wanted *wanted,
		     struct error *err)
{
	size_t count = options->interface_count;
	int rc = -ENOENT;

	for (size_t i = 0; i < count && (!rc || rc == -ENOENT); i++) {
		const struct interface *other = &options->interfaces[i];

		if (span_is(wanted->alias, other->name))
			rc = add(options, wanted->name, other, err);
	}
	if (rc == -ENOENT)
		return error_set(err, rc, "no interface before this one is named '%.*s'",
				 SPAN_ARGS(wanted->alias));
	return rc;
}

static int add_address(struct datapath_options *options, const struct wanted *wanted,
		       struct interface added, struct error *err)
{
	const struct ip *advertised = &added.advertised;
	struct ip local;
	int rc = address_resolve(wanted->address, AF_UNSPEC, &local, err);

	if (rc && !ip_parse(wanted->name, &local))
		return error_set(err, rc, "'%.*s' is not an address; leave out the prefix length",
				 SPAN_ARGS(wanted->address));
	if (rc)
		return error_set(
			err, rc,
			"'%.*s' is not an address, a device of this host or a known host name; "
			"write [NAME/]ADDRESS[%%DEVICE][!ADVERTISED]",
			SPAN_ARGS(wanted->address));
	if (!ip_is_unicast(&local))
		return error_set(err, -EINVAL, "give one address of this host, or 'any' for all");
	if (ip_is_set(advertised) && ip_family(advertised) != ip_family(&local))
		return error_set(
			err, -EINVAL,
			"the local and advertised addresses must both be IPv4, or both IPv6");
	added.local = local;
	return add(options, wanted->name, &added, err);
}

/* Cuts a %DEVICE off the address. The device need not exist yet. */
static int read_realm(struct span *address, struct interface *added, struct error *err)
{
	struct span device = *address;

	if (!device.length || !memchr(device.data, '%', device.length))
		return 0;
	*address = span_trim(span_cut(&device, '%'));
	device = span_trim(device);
	/* The name becomes a part of keys in Redis, which are searched by pattern. */
	if (!device.length || span_copy(added->realm, sizeof(added->realm), device) ||
	    strpbrk(added->realm, "/:%!*?[]\\ \t"))
		return error_set(
			err, -EINVAL,
			"after the %% comes the name of a device or VRF, of up to %d bytes",
			REALM_NAME_SIZE - 1);
	if (!address->length || span_is_like(*address, "any"))
		return error_set(err, -EINVAL, "a realm needs its address, as in 10.0.0.1%%%s",
				 added->realm);
	return 0;
}

static int add_wanted(struct datapath_options *options, struct wanted *wanted, struct error *err)
{
	struct interface added = { 0 };
	char device[IF_NAMESIZE];
	struct ip local;
	int rc;

	if (wanted->alias.length)
		return add_alias(options, wanted, err);
	rc = read_realm(&wanted->address, &added, err);
	if (!rc && wanted->advertised.length) {
		int family = ip_parse(wanted->address, &local) ? AF_UNSPEC : ip_family(&local);

		rc = address_resolve(wanted->advertised, family, &added.advertised, err);
		if (!rc && !ip_is_unicast(&added.advertised))
			rc = error_set(err, -EINVAL, "advertise the address that parties send to");
	}
	if (rc)
		return rc;

	if (!span_copy(device, sizeof(device), wanted->address) &&
	    ip_parse(wanted->address, &local))
		added.found_on = if_nametoindex(device);
	if (span_is_like(wanted->address, "any")) {
		rc = add_device(options, wanted->name, NULL, added, err);
		if (!rc)
			rc = error_set(err, -ENOENT,
				       "no device is up with an address, but loopback");
	} else if (added.found_on) {
		rc = add_device(options, wanted->name, device, added, err);
		if (!rc)
			rc = error_set(err, -ENOENT, "device %s has no address to use", device);
	} else {
		rc = add_address(options, wanted, added, err);
	}
	return rc < 0 ? rc : 0;
}

/* Reads [NAME/]ADDRESS[%DEVICE][!ADVERTISED], or ALIAS=NAME. */
int set_interface(struct config *config, const struct config_option *option, struct span value,
		  struct error *err)
{
	struct wanted wanted = { .name = SPAN("default") };

	if (memchr(value.data, '=', value.length)) {
		wanted.name = span_trim(span_cut(&value, '='));
		wanted.alias = span_trim(value);
	} else {
		if (memchr(value.data, '/', value.length))
			wanted.name = span_trim(span_cut(&value, '/'));
		wanted.address = span_trim(span_cut(&value, '!'));
		wanted.advertised = span_trim(value);
	}
	if (!wanted.name.length || (!wanted.address.length && !wanted.alias.length))
		return error_set(err, -EINVAL, "expected %s", option->value);
	return add_wanted(&config->datapath, &wanted, err);
}

/* Reads the section that starts at `first`. */
static int add_section(struct config *config, struct setting *first, struct span name,
		       struct error *err)
{
	static const char *const keys[] = { "name",	"address",  "advertised",    "alias",
					    "port-min", "port-max", "exclude-ports", NULL };
	struct wanted wanted = { .name = name };
	struct span *fields[] = { &wanted.name, &wanted.address, &wanted.advertised,
				  &wanted.alias };
	const struct setting *blamed = first;
	int rc;

	for (struct setting *line = first; line && strcasecmp(line->section, first->section) == 0;
	     line = line->next) {
		int key = name_find(span_of(line->key), keys, err);

		if (key < 0)
			return setting_blame(config, line, key, err);
		if (key >= (int)ARRAY_SIZE(fields)) {
			line->known = (struct option_name){
				keys[key], .advice = "all interfaces share one range of ports"
			};
			continue;
		}
		*fields[key] = span_of(line->value);
		if (fields[key] == &wanted.address)
			blamed = line;
	}
	if (!wanted.address.length && !wanted.alias.length)
		rc = error_set(err, -EINVAL, "section [%s] needs an address", first->section);
	else
		rc = add_wanted(&config->datapath, &wanted, err);
	return rc ? setting_blame(config, blamed, rc, err) : 0;
}

int set_interface_sections(struct config *config, const struct config_option *option,
			   struct span value, struct error *err)
{
	const char *previous = "";
	struct setting *setting;

	(void)option;
	/* The command line's interfaces replace the file's, in whichever style those are. */
	DL_FOREACH(config->settings, setting)
		if (!setting->line && setting->known.option &&
		    setting->known.option->set == set_interface)
			return 0;

	DL_FOREACH(config->settings, setting) {
		struct span name = span_of(setting->section);
		bool starts = strcasecmp(setting->section, previous) != 0;
		int rc;

		previous = setting->section;
		if (!starts || !span_skip(&name, value.data) || !span_skip(&name, "-"))
			continue;
		rc = add_section(config, setting, name, err);
		if (rc)
			return rc;
	}
	return 0;
}

void interfaces_warn_absent(const struct datapath_options *options)
{
	auto_with(freeifaddrs) struct ifaddrs *entries = NULL;

	if (options->standby || getifaddrs(&entries))
		return;
	for (size_t i = 0; i < options->interface_count; i++) {
		const struct ip *local = &options->interfaces[i].local;
		const char *realm = options->interfaces[i].realm;
		bool found = ip_is_loopback(local);
		struct ip ip;

		for (const struct ifaddrs *entry = entries; entry; entry = entry->ifa_next)
			found |= read_address(entry, ip_family(local), &ip) && ip_equal(&ip, local);
		if (realm[0] && !(found && if_nametoindex(realm)))
			log_warning("%s is not on this host, so that realm would be down",
				    zoned_string(local, realm));
		else if (!found)
			log_warning("%s is not on this host, so latchd would not start here; "
				    "behind a 1:1 NAT, write ADDRESS!ADVERTISED",
				    ip_string(local));
	}
}
