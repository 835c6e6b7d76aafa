latchctl(1)

# NAME

latchctl - inspect and steer the latchd media relay

# SYNOPSIS

*latchctl* [*--run-dir* _DIR_] [*--json*] [*--wide*] _COMMAND_ [_ARGUMENTS_]

# DESCRIPTION

*latchctl* talks to *latchd*(8) over the socket _api.sock_ in its run directory,
which only latchd's user and group may open. With no command it shows the
*status*. Counters are current when they are read.

A _call_ is all that shares a call-id, and a _party_ is one end of it, known by
its tag. A _flow_ is one relay port and the party that sends to it. Its _latch_
is the address that the flow has learned for that party. Media takes the _fast
path_, in XDP, or the _socket path_, through latchd.

# OPTIONS

Options may stand before or after the command. *--* ends them, for a call-id that
begins with a dash.

*--run-dir* _DIR_
	latchd's run directory. The default is _/run/latchd_.

*-j*, *--json*
	Print JSON. See *JSON* below.

*--wide*
	Shorten nothing. Otherwise tables fit the terminal, or 100 columns when there
	is none: the middle of a long name becomes "...", and minor columns are left
	out.

*-h*, *--help*, *help* [_COMMAND_]
	Explain latchctl, or one command.

*-V*, *--version*
	Print latchctl's version.

# COMMANDS

## Looking

*status*
	Whether latchd takes calls; its calls and free ports; each interface's XDP
	mode and the reason for it; packets forwarded on each path, and dropped for
	each reason.

*calls* [_FILTERS_] [*--faulty*]
	A line for each call, oldest first. LOSS, JITTER and MOS are those of its
	worst flow. MEDIA is what *why* finds, in a word. With *--cname* and without
	*--json*, each call is shown with that endpoint's flows. *--faulty* keeps
	the calls whose finding is a fault.

*flows* [_FILTERS_]
	The flows of each call: relay port, latch, path, and what the party has sent.
	A note says why a flow takes the socket path, and whom it last refused.

*show* _CALL_
	Everything about one call: for each flow, what signalling said, what latched,
	what the NAT did, the codec and protection, the packets each way, and how good
	the media is; each party's CNAME, with a note if it changed or
	gives an IP address away; and the history of the latches.

*why* _CALL_
	Why there is no audio, in a few sentences for each party: what was expected,
	what arrived, what was decided, and which option would change that. The exit
	status is 0 whatever it finds. _CALL_ may be the start of a call-id, if no other
	starts so.

*top* [_FILTERS_] [*--faulty*]
	The calls, kept current: silent calls first, then other faults, then by MOS,
	loss, refusals and jitter. The arrow keys, *j*, *k*, Page Up, Page Down, Home
	and End choose a call, and Enter opens *why* on it. *q* goes back, or
	quits. It looks once a second, or less often when there are so many calls
	that looking would burden latchd. With *--json*, or without a terminal, it
	prints the list once.

*events* [_PREFIX_] [*-c*, *--count* _COUNT_]
	A line for each event as it happens: *latched*, *moved*, *refused*, *silent*
	(a party that should be sending has stopped), *resumed*, *dtmf* (a key that
	a party pressed), *timeout*, and *ended* with
	the call's final figures. latchd never waits for the reader. If too much goes
	unread, a *lost* event counts what was left out.

*capture* _CALL_ *-w*, *--write* _FILE_ [*-c*, *--count* _COUNT_]
	Save the UDP packets that arrive on the call's ports, refused ones too, as
	pcap; *-* is standard output. Streams that a re-INVITE adds are included. It
	stops after _COUNT_ packets, when the call ends, when the reader goes, or on
	SIGINT or SIGTERM. A new file is readable by its owner alone.

	Times, addresses, ports, TTL and the first 2,000 bytes of each payload are as
	they arrived. The other header fields are made up, and checksums are computed
	anew. TCP media is not included: *tcpdump*(8) sees it.

## Filters

A flow must pass all that are given, and a call must have such a flow.

_PREFIX_
	The start of the call-id.

*--address* _IP_ | _IP_:_PORT_ | _IP_/_BITS_
	Compared with the relay's local and advertised addresses, the latch, the
	party's SDP and signalling addresses, and the source that was last refused.

*--port* _PORT_
	Compared with the ports of the same.

*--cname* _NAME_
	The whole RTCP CNAME of any of the party's SSRCs, or the last one that an
	SSRC gave up.

## Ended calls

*calls* *--ended* [_FILTERS_] [*--faulty*] [*--since* _TIME_] [*--until* _TIME_] [*-c*, *--count* _COUNT_]
	The calls in latchd's history, in the order in which they ended: the last
	_COUNT_ that match, up to 10,000. Without *--count*, the table has the last
	100, and *--json* has all. *--since* and *--until* choose the calls that were
	up at some time between the two. Different flows of a call may pass different
	filters, and any source that once latched counts as an address.

*show* *--ended* _CALL_, *why* *--ended* _CALL_
	What these commands would have said as the call ended, and the times at which
	each party's finding changed. _CALL_ may be the start of a call-id, if no
	other in the history starts so.

_TIME_ is a span back from now (90s, 15m, 1h30m, 2d), the last time that the clock
showed 14:05 or 14:05:30, a date (2026-03-01, '2026-03-01 14:05',
2026-03-01T14:05:30), or seconds since 1970. It is local time, unless Z or an
offset such as +02:00 follows.

## Signalling by hand

*offer* _CALL_ *--from* _TAG_ [*--to* _TAG_] _PARTY_ [*--in* _NAME_] [*--out* _NAME_]
	Start a call, or offer a change to one. *--in* names the interface that faces
	this party, and *--out* the one that faces the other; both default to latchd's
	first.

*answer* _CALL_ *--from* _TAG_ *--to* _TAG_ _PARTY_
	Answer the offer of *--from* as the party *--to*.

*delete* _CALL_ [_LEG_]
	End the call and free its ports at once, without latchd's *--delete-delay*. With
	_LEG_, remove that leg alone, and print its packets and bytes.

_PARTY_ is one of the first two of these, and perhaps the third:

*--sdp* _FILE_
	The party's SDP; *-* is standard input. The rewritten SDP is printed.

*--address* _IP_:_PORT_...
	Where the party receives RTP, once for each stream. RTCP is on the next port,
	and port 0 declines the stream. The relay's addresses are printed.

*--signalled-from* _IP_
	The address that the party's packets will come from, if a NAT hides it. Without
	it any source may latch first.

What *offer* and *answer* print is for the _other_ party. Repeating either prints
the same again.

## Legs

*leg* _CALL_ _LEG_ [_OPTION_]...
	Make one leg of a call, or change it, and print where its party is to send. The
	options are the keys of the command *leg* in _api.md_: *--interface*,
	*--family*, *--media* (once for each stream), *--signalled-from*, *--allow* (networks
	parted by commas, or *none*), *--latch*, *--relatch*, *--mode*, *--dscp*, *--max-kbps*,
	*--silent-s*, *--data* and *--srtp*. The last takes *off*, or a file that holds the
	key's JSON object, since any user can read a command line.

*join* _CALL_ _LEG_ [_TO_] [*--to-call-id* _CALL_]
	Make the two legs exchange media. Without _TO_, part the leg from its partner.

## Taking a relay out of service

*drain* [*--wait* | *--undo*]
	Refuse new calls with the error that makes a proxy try its next relay, and show
	the calls that are left. They go on, re-INVITEs included. *--wait* returns when
	the last has ended. *--undo* takes new calls again, as does a clean stop
	and start. After a crash the relay is still draining.

*unload* [*--pin-dir* _DIR_]
	Take the XDP programs and the traffic-control filters off every device, and
	return once they are off. It fails if a driver will not let go, and says what
	to do.

	If latchd is running, its calls go on by the socket path, and a restart loads
	the program again. Until then media stops whenever latchd does.

	If it is not, the calls that it left behind end, and their records are
	removed from the run directory. _DIR_ is latchd's *--pin-dir*: by default the
	one that the run directory names, or else _/sys/fs/bpf/latchd_. This needs
	root. It is no error if nothing is loaded.

# NAMES

Call-ids, tags and CNAMEs come from the network. A byte that is not printable
UTF-8 is shown as \\x_NN_, in JSON too, and can be typed that way. *show*, *why*,
*capture* and *delete* also take a call-id shortened with "...", if only one call
fits it.

# JSON

*status*, *show*, *why*, *leg*, *join*, *delete* and *drain* print one object.
*calls*, *top* and *flows* print an array. *events* prints an object on each
line, with *event* and *call_id*. *offer* and *answer* print *media*, an array
of *rtp* and *rtcp* addresses, and *sdp* if one was given. These are the objects
of latchd's API, and _api.md_ in its documentation lists their fields. Later
releases may add fields.
A flow's *grip* is its latch strength: *firm* once media has latched it, and
*soft* if only other packets have, such as keep-alives.

*capture* prints *packets*, *dropped* (those of them that the relay did not
forward) and *missed*, unless the pcap goes to standard output. *unload* prints
*running*, and then either *calls* or the number of *pins* removed.

Errors are text on standard error, with or without *--json*.

# EXIT STATUS

*0*
	Done.

*1*
	latchd refused, or something else failed.

*2*
	The command line, or the SDP that it names, is wrong.

*3*
	latchd is not running, may not be reached, went away, or did not answer in 10 s.

*4*
	There is no such call.

# ENVIRONMENT

*NO_COLOR*
	If it is set and not empty, there is no colour. Nor is there without a terminal.

# EXAMPLES

Find a customer's call, and ask what is wrong with it:

```
latchctl calls --address 203.0.113.4
latchctl why a84b4c76e66710
```

Watch its packets:

```
latchctl capture a84b4c76e66710 -w - | wireshark -k -i -
```

Relay between a phone behind a NAT and a gateway, with no proxy:

```
latchctl offer test --from phone --address 192.168.1.10:5004 \\
    --signalled-from 203.0.113.4
latchctl answer test --from phone --to gateway \\
    --address 198.51.100.33:6000
```

Stop a relay without ending a call:

```
latchctl drain --wait && systemctl stop latchd
```

# SEE ALSO

*latchd*(8)
