latchd(8)

# NAME

latchd - media relay for hosted NAT traversal, forwarding in XDP

# SYNOPSIS

*latchd* [_OPTION_]...

# DESCRIPTION

A signalling server has *latchd* allocate relay ports and rewrite each party's
SDP, so that both parties send their media to the relay. The relay learns each
party's real address from its packets (it _latches_, RFC 7362) and sends the
other party's media there. An XDP program does both in the kernel, and goes on
while the agent is stopped or upgraded.

The agent speaks rtpengine's ng protocol, the rtpproxy protocol, MGCP, and the
API that *latchctl*(1) uses. It converts between plain RTP and SRTP when asked
to, and never transcodes. It stays in the foreground and logs to standard error.

It needs Linux 6.1 or later, and CAP_BPF, CAP_NET_ADMIN and CAP_PERFMON. With
*--xdp-mode off* it needs no privilege.

# OPTIONS

Write *--name value* or *--name=value*. An option called repeatable may be given
again, or hold several values between semicolons. Host names are looked up once,
at start.

## Media

*-i*, *--interface* [_NAME_/]_ADDRESS_[%_DEVICE_][!_ADVERTISED_]
	Where media arrives. Required and repeatable; the first is used when a
	request names none.

	_ADDRESS_ is an address or name of this host, a device, or *any*. A device
	stands for the addresses that it has at start, and *any* for those of every
	device that is up. Both leave out IPv6 link-local addresses, and *any*
	leaves out loopback.

	_DEVICE_, which may be a VRF, makes the address a realm: its media enters
	and leaves by that device alone. Realms may have the same address. See
	"Realms" in _hosts.md_.

	_ADVERTISED_ is written into SDP in place of _ADDRESS_, as a host behind a
	1:1 NAT needs. After a device or *any*, it selects the addresses of its own
	family.

	_NAME_ is what a request's direction refers to, *default* if left out. One
	name may have an IPv4 and an IPv6 address. _BASE_:_SUFFIX_ also answers to
	_BASE_, and _ALIAS_=_NAME_ gives an earlier interface a second name.

	There may be 512 interfaces, with 256 local addresses among them. An address
	counts once for each realm that has it.

*--interfaces-config* _PREFIX_
	Also read an interface from each section [_PREFIX_-_NAME_] of the file,
	unless the command line has *--interface*. See *CONFIGURATION FILE*.

*-m*, *--port-min* _PORT_
	The lowest media port. Default: 30000.

*-M*, *--port-max* _PORT_
	The highest media port. "Sizing" in _performance.md_ works out how many
	calls a range carries.
	Default: 39999.

*-T*, *--tos* _BYTE_
	The TOS or traffic class of forwarded media, unless a call sets its own.
	184 (0xb8) is Expedited Forwarding. The two ECN bits pass as they came.
	Default: 0.

*--xdp-mode* auto|native|tc|generic|off
	*native* runs the program in the device's driver. *tc* runs it as a
	traffic-control filter, on any device and beside other programs, and also
	serves tunnels and programs on this host. *auto* gives every device that
	filter, and puts native XDP before it if all the Ethernet devices can run
	that. *generic* is XDP in the network stack. With *off* the agent forwards
	everything itself, and media stops when it does. *--check* and *latchctl
	status* show each device's mode and why. Default: auto.

*--srtp-path* fast|socket
	Where SRTP that ends at the relay is checked and made. With *fast*, XDP does
	AES_CM_128_HMAC_SHA1_80 and \_32, and the agent does the other suites and
	SRTCP. With *socket* the agent does all of it, with OpenSSL; the kernel is
	given no key, and such calls are silent while no agent runs. Default: fast.

## Control

The control protocols have no authentication, so a port with no address means
loopback. Write 0.0.0.0 or [::] for every address. Each kind may have 8 sockets.

*-n*, *--listen-ng* [_ADDRESS_:]_PORT_
	Serve the ng protocol over UDP. Repeatable. Default: 127.0.0.1:2223.

*-N*, *--listen-tcp-ng* [_ADDRESS_:]_PORT_
	Serve the ng protocol over TCP. Repeatable.

*--listen-http-ng* [_ADDRESS_:]_PORT_
	Serve the ng protocol over HTTP (POST to /ng or /ng-plain) and WebSocket.
	Repeatable. There is no TLS.

*--listen-rtpproxy* udp:_ADDRESS_:_PORT_|unix:_PATH_
	Serve the rtpproxy protocol. Repeatable. _PORT_ is 22222 if left out;
	Kamailio's stock configuration uses 7722.

*-u*, *--listen-udp* [_ADDRESS_:]_PORT_
	rtpengine's name for *--listen-rtpproxy*.

*--rtpproxy-notify* tcp:_ADDRESS_:_PORT_|unix:_PATH_
	A socket to which rtpproxy clients may have timeout notices sent, as with
	rtpproxy's -n. Repeatable.

*--listen-mgcp* [_ADDRESS_:]_PORT_
	Serve MGCP over UDP, as a gateway. Repeatable. Call agents expect port 2427.

*--listen-http* [_ADDRESS_:]_PORT_
	Serve /metrics for Prometheus, and /healthz. Repeatable. Unlike rtpengine's,
	this port takes no commands.

*--control-tos* _BYTE_
	The TOS or traffic class of control replies over UDP. Default: 0.

## Latching

*--latch* restricted|open|authenticated
	Who may latch a flow. Under *restricted*, the address in the party's SDP,
	the one that it signalled from, and what the next two options add; anyone,
	if the proxy names no signalling address. Under *open*, anyone, and each
	latch that *restricted* would refuse is counted and logged. Under
	*authenticated*, a party with SDES keys must prove them with an SRTP packet,
	and others are restricted. A party that does full ICE latches only by an ICE
	check, whatever the policy, and one whose SRTP ends at the relay must
	prove its key. Default: restricted.

*--latch-allow* _CIDR_
	A network that may latch in any call, such as a carrier's media gateways.
	Repeatable, up to 64 times.

*--latch-prefix* _BITS_[,_BITS6_]
	Also allow a source that shares this many leading bits with the party's
	address, for IPv4 and for IPv6. 24 suits a carrier-grade NAT that spreads
	one phone over a pool. Default: 32,128.

*--trusted-proxy* _CIDR_
	A signalling address in this network is that of an edge proxy, and says
	nothing of the party. Such a party is unguarded: the first sender may
	latch. Repeatable, up to 64 times.

*--force-sendrecv*
	Tell a party that has not latched a=sendrecv where the other one wrote
	a=sendonly or a=inactive, so that it opens its NAT. What it sends is
	withheld. The ng flag force-sendrecv does this for one call.

*--early-media* both|backward|none
	Which media passes before an answer whose ng SIP-code is 2xx or absent:
	all, only that toward the caller, or none. Default: both.

*--templates* _SECTION_
	Read the lines of this section of the file as named strings of ng flags.
	See "Templates" in _protocols.md_.

*--sip-source*
	Until a party latches, send to the address that it signalled from rather
	than the one in its SDP, unless the request says trust-address.

## Calls

For the four timeouts, 0 or less means the default.

*--max-sessions* _COUNT_
	Refuse new calls past this many, in the way that makes a proxy try another
	relay. 0 refuses all, and -1 none. It also sizes the flow table: see
	"Memory" in _performance.md_. Default: -1.

*--max-kbps* _KBPS_
	Drop what a party sends over this many kbit/s, counted from the IP header,
	unless its leg has a limit of its own. 0 is no limit. Default: 0.

*-o*, *--timeout* _SECONDS_
	End a call in which no media has arrived for this long. Default: 60.

*-s*, *--silent-timeout* _SECONDS_
	The same, for a call on hold. Default: 3600.

*--offer-timeout* _SECONDS_
	The same, for a call that has not been answered. Default: 3600.

*-a*, *--final-timeout* _SECONDS_
	End any call at this age; 0 is never. Default: 0.

*-d*, *--delete-delay* _SECONDS_
	Go on relaying a deleted call for this long, in which it can be queried or
	offered again. It holds its ports meanwhile, unless they run short.
	Default: 30.

## Failover

*-r*, *--redis* _HOST_:_PORT_/_DB_
	Copy every call to this Redis database. _PORT_ is 6379 and _DB_ is 0 if left
	out. In the file, _PASSWORD_@ may precede _HOST_.

*--redis-user* _NAME_
	The user to log in to Redis as.

*--redis-password* _PASSWORD_
	Accepted only in the file, since any user can read a command line.

*--redis-secret* _SECRET_
	Seal the record of each call that has keys, before it goes to Redis. Every
	node needs the same secret. Accepted only in the file.

*--redis-expires* _SECONDS_
	How long a call's record stays in Redis once no node refreshes it.
	Default: 86400.

*--standby*
	Start although the interfaces' addresses are not on this host, follow the
	calls in Redis, and take them over when the addresses arrive. Needs
	*--redis*.

## History, recordings and Homer

*--history-dir* _DIR_
	Holds the history of ended calls, for *latchctl calls --ended*. Made if
	missing. It is by default the directory _history_ in the run directory, or
	under systemd the unit's StateDirectory=, which is _/var/lib/latchd_.

*--history-size* _BYTES_
	Keep the history within this size, by dropping the oldest calls. K, M, G or T
	may follow the number. It is from 1M to 1T, or 0 to keep none. Default: 64M.

*--recording-dir* _DIR_
	Write a pcap and a metadata file here for each call that a proxy asks to have
	recorded. Made if missing. Without it, such a request is refused.

*--homer* _HOST_:_PORT_
	Send the parties' RTCP reports to this Homer collector, as HEP version 3.
	_PORT_ is 9060 if left out. A name is looked up once, at the start; if that
	fails, latchd warns and sends no reports.

*--homer-protocol* udp|tcp
	How the reports are sent. Default: udp.

*--homer-id* _N_
	The capture id by which Homer knows this relay. Default: 2001.

## The agent

*--run-dir* _DIR_
	Holds the API socket, the call records and the DTLS certificate. Made if
	missing. Default: /run/latchd.

*--pin-dir* _DIR_
	Holds the flow table, the SRTP maps, the links and the filters, on a BPF file
	system.
	Made if missing. Default: /sys/fs/bpf/latchd.

*-L*, *--log-level* _LEVEL_
	From 0 to 7, as in syslog: 3 shows errors, 4 warnings too, and 7 everything.
	Default: 6.

*-f*, *--foreground*
	Changes nothing; accepted because rtpengine has it.

*-E*, *--log-stderr*
	Changes nothing; accepted because rtpengine has it.

## On the command line only

*--config-file* _PATH_|none
	Read this file, which may be an rtpengine.conf, or no file. Only the default
	may be missing. Default: /etc/latchd/latchd.conf.

*--config-section* _NAME_
	Read this section of the file.

*--check*
	Check the options and the file, show what they come to, and exit. It binds
	no port and loads nothing, so it is safe beside a running agent. An address
	that this host lacks is a warning. It shows the mode that each interface would
	get, and exits with 3 if a device is sure to refuse a forced mode.

*-v*, *--version*
	Show the version and exit.

*-h*, *--help*
	Show a summary of the options and exit.

# CONFIGURATION FILE

Each line is an option's long name, = and its value. A flag takes *true* or
*false*. An option on the command line replaces the file's, lists included.

```
[latchd]
interface = public/10.0.0.5!203.0.113.9; core/198.51.100.2
listen-ng = 198.51.100.2:2223
tos = 184   # Expedited Forwarding
```

latchd reads the lines before any section, and the section [latchd] or, if that
has no settings, [rtpengine]. Names may be in either case. A comment starts with
\# at the start of a line or after a space, but never within *redis-password*
or *redis-secret*.
The file is UTF-8, of up to 1 MiB and 4,096 settings, in lines of up to 16 KiB.

With *interfaces-config = interface*, an interface may have a section of its
own, with the keys *address* or *alias*, *advertised* and *name*. All interfaces
share one range of ports.

```
[interface-public]
address = 10.0.0.5
advertised = 203.0.113.9
```

An option of rtpengine's that latchd lacks is named once in a warning and
ignored, here and on the command line. Any other unknown name is an error.

# SDP

latchd replaces the addresses and ports in c=, m= and a=rtcp, and the party's
ICE attributes. It removes the other lines that would lead media round it:
a=altc, a=alt, a=ccap, a=source-filter and Microsoft's a=x-candidate lines. The
rest pass as they came, without blank lines, unless the request asks for an edit
or for SRTP to end at the relay (see _protocols.md_). A host name in c= is never
looked up; until that party latches, media goes to the address that it signalled
from.

It refuses, naming the cause, an SDP that is past the limits in _calls.md_, and
one with a stream that is multicast, has no address, or asks for several ports.

# SIGNALS

*SIGTERM*
	Exit, leaving live calls running in XDP for the next start to adopt.
	*latchctl unload* ends them. With no live call, the same as SIGINT.

*SIGINT*
	End every call, take the program off the devices, and exit.

# EXIT STATUS

The cause of a failure is on standard error. The service is not started again
after 2 or 3.

*0*
	A signal ended it, or a check passed.

*1*
	A failure that may pass: memory was short, or an address is not on the
	host yet.

*2*
	The options or the configuration file are wrong.

*3*
	It cannot start on this host as things are: a port is taken, say, or it
	lacks a privilege.

# FILES

_/etc/latchd/latchd.conf_
	The configuration.

_/run/latchd_
	The API socket, for the agent's user and group; the call records and the
	DTLS certificate _dtls.pem_, which hold keys and are for its user alone; and
	a link to the pin directory.

_/var/lib/latchd_
	The service's history of ended calls, for its user alone.

_/sys/fs/bpf/latchd_
	The flow table, the SRTP maps, the links and the filters.

# SEE ALSO

*latchctl*(1), and the guides in _/usr/share/doc/latchd_.
