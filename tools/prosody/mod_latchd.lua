-- SPDX-License-Identifier: BSD-2-Clause
-- Relays Jingle Raw UDP media (XEP-0177) through latchd. See docs/jingle.md.

local async = require "util.async";
local hashes = require "util.hashes";
local ip = require "util.ip";
local json = require "util.json";
local server = require "net.server";
local st = require "util.stanza";
local unix = require "socket.unix";

local JINGLE = "urn:xmpp:jingle:1";
local RAW_UDP = "urn:xmpp:jingle:transports:raw-udp:1";
local RTP = "urn:xmpp:jingle:apps:rtp:1";
local RTP_INFO = "urn:xmpp:jingle:apps:rtp:info:1";
local MAX_CLOCKS = 14; -- that the API takes
local API_VERSION = 1;
local MAX_CALLS = 32; -- that one client makes, or is offered

local socket_path = module:get_option_string("latchd_socket", "/run/latchd/api.sock");
local timeout = module:get_option_number("latchd_timeout", 2);

local networks = {}; -- the narrowest first
for cidr, name in pairs(module:get_option("latchd_interfaces", {})) do
	local address, bits = ip.parse_cidr(tostring(cidr));
	assert(address, ("latchd_interfaces: %q is not a network like 192.0.2.0/24"):format(cidr));
	table.insert(networks, { address = address, bits = bits, name = name });
end
table.sort(networks, function (a, b) return (a.bits or 128) > (b.bits or 128); end);

-- Calls are kept by each party's full JID, then by call-id. All hosts share the table, and it
-- survives a reload.
local calls = module:shared("/*/latchd/calls");
module.save = function () return { calls = calls }; end

-- The native API

-- Calls `done` once, from the event loop. A connection for each request leaves nothing to recover
-- when latchd restarts.
local function send_request(request, done)
	local received, connection = "", nil;
	local function finish(reply)
		local callback = done;
		done = nil;
		if not callback then return; end
		if connection then connection:close(); end
		module:add_timer(0, function () callback(reply); end);
	end
	local function fail(why)
		finish({ error = { code = "unreachable", message = socket_path .. ": " .. why } });
	end

	local listeners = {};
	function listeners.onconnect() end
	function listeners.ondisconnect(_, why) fail(why or "closed"); end
	function listeners.onincoming(_, data)
		received = received .. data;
		if not received:find("\n", 1, true) then return; end
		local reply = json.decode(received);
		if type(reply) == "table" and (reply.result or reply.error) then
			return finish(reply);
		end
		fail("the reply is not latchd's");
	end

	local socket, why = unix.stream();
	if not socket then return fail(why); end
	socket:settimeout(0);
	local connected, refusal = socket:connect(socket_path);
	if not connected then
		socket:close();
		return fail(refusal);
	end
	connection, why = server.wrapclient(socket, "unix", 0, listeners, "*a");
	if not connection then return fail(why); end
	request.version = API_VERSION;
	connection:write(json.encode(request) .. "\n");
	module:add_timer(timeout, function () fail("no reply in time"); end);
end

-- Suspends only the sender's own stream, so its stanzas stay in order while all others go on.
local function ask(request)
	local wait, done = async.waiter();
	local reply;
	send_request(request, function (answer) reply = answer; done(); end);
	wait();
	return reply.result, reply.error;
end

-- Calls

-- Clients choose the sid, so it names a call only together with both of them.
local function call_id(sid, initiator, responder)
	local digest = hashes.sha256(table.concat({ sid, initiator, responder }, "\0"), true);
	return sid:gsub("[^%w._-]", ""):sub(1, 64) .. "@" .. digest:sub(1, 24);
end

local function find_call(sid, initiator, responder)
	return (calls[initiator] or {})[call_id(sid, initiator, responder)];
end

local function file_call(call, value)
	for _, jid in ipairs({ call.initiator, call.responder }) do
		local own = calls[jid] or {};
		own[call.id] = value;
		calls[jid] = next(own) and own or nil;
	end
end

local function end_call(call)
	file_call(call, nil);
	send_request({ command = "delete", call_id = call.id }, function (reply)
		if reply.error then
			module:log("warn", "Call %s is left to time out: %s", call.id, reply.error.message);
		end
	end);
end

-- An offer that bounces is never terminated, so the oldest unanswered call gives way.
local function make_room(jid)
	local count, oldest = 0, nil;
	for _, call in pairs(calls[jid] or {}) do
		count = count + 1;
		if not call.answer and (not oldest or call.began < oldest.began) then
			oldest = call;
		end
	end
	if count < MAX_CALLS then return true; end
	if oldest then end_call(oldest); end
	return oldest ~= nil;
end

-- Addresses

-- Returns the address that a client of this server connects from, or nil for another server's.
local function client_address(jid)
	local session = prosody.full_sessions[jid];
	return session and session.ip and (session.ip:gsub("^::ffff:(%d+%.)", "%1"));
end

local function interface_for(jid)
	local address = ip.new_ip(client_address(jid) or "");
	for _, network in ipairs(address and networks or {}) do
		if address.proto == network.address.proto
			and ip.match(address, network.address, network.bits) then
			return network.name;
		end
	end
end

local function address_of(stream)
	return ip.new_ip(stream.rtp:match("^%[?(.-)%]?:[^:]*$"));
end

local UNIQUE_LOCAL = ip.new_ip("fc00::");

local function is_private(address)
	return address.private or (address.proto == "IPv6" and ip.match(address, UNIQUE_LOCAL, 7));
end

-- A client may connect over IPv6 and send from behind an IPv4 NAT, whose address is then unknown.
local function signalled_from(jid, media)
	local source = client_address(jid);
	local connection = ip.new_ip(source or "");
	for _, stream in ipairs(connection and media or {}) do
		local address = stream ~= json.null and address_of(stream);
		if address and is_private(address) and address.proto ~= connection.proto then
			return nil;
		end
	end
	return source;
end

-- A client that connects over IPv4 may have nothing else. Others get the initiator's family.
local function family_for(jid)
	local connection = ip.new_ip(client_address(jid) or "");
	return connection and connection.proto == "IPv4" and 4 or nil;
end

local function component(candidate)
	return candidate.attr.component == "2" and "rtcp" or "rtp";
end

-- latchd measures quality by the clock rates. An odd one is left out, and refuses no call.
local function describe(stream, description)
	local clocks, count = {}, 0;
	for payload in description:childtags("payload-type") do
		local id = tonumber((payload.attr.id or ""):match("^%d%d?%d?$") or "");
		local rate = tonumber((payload.attr.clockrate or ""):match("^%d%d%d%d%d?%d?$") or "");
		if (payload.attr.name or ""):lower() == "telephone-event" then rate = 0; end
		if id and id < 128 and rate and count < MAX_CLOCKS then
			clocks[("%d"):format(id)], count = rate, count + 1;
		end
	end
	stream.type = (description.attr.media or ""):match("^%l+$");
	stream.clocks = next(clocks) and clocks;
end

-- Returns the contents that have a Raw UDP address, each with its stream as the API takes it.
local function raw_udp_contents(jingle)
	local found = {};
	for content in jingle:childtags("content") do
		local transport = content:get_child("transport", RAW_UDP);
		local stream = {};
		for candidate in (transport or st.stanza("none")):childtags("candidate") do
			local address, port = candidate.attr.ip or "", candidate.attr.port or "";
			-- To the API, port 0 would decline the stream. Without a port, it refuses it.
			if tonumber(port) == 0 then port = ""; end
			stream[component(candidate)] =
				(address:find(":") and "[%s]:%s" or "%s:%s"):format(address, port);
		end
		if stream.rtp then
			describe(stream, content:get_child("description", RTP) or st.stanza("none"));
			local name = ("%s %s"):format(content.attr.creator, content.attr.name);
			table.insert(found, { name = name, transport = transport, stream = stream });
		end
	end
	return found;
end

local function rewrite(content, relayed)
	for candidate in content.transport:childtags("candidate") do
		local attr = candidate.attr;
		local endpoint = relayed[component(candidate)];
		if endpoint == json.null then endpoint = relayed.rtp; end -- rtcp-mux
		attr.ip, attr.port = endpoint:match("^%[?(.-)%]?:(%d+)$");
		attr.type = attr.type and "relay";
	end
end

-- Makes a party's part of a request. Its streams have no address while it holds the call.
local function with_party(request, call, party)
	request.call_id, request.from, request.media = call.id, "initiator", {};
	request.signalled_from = party.signalled_from;
	for i, stream in ipairs(party.media) do
		request.media[i] = stream;
		if party.holding and stream ~= json.null then
			local function nowhere(endpoint)
				return endpoint and (endpoint:gsub("^%[.*%]", "[::]"):gsub("^[%d.]+", "0.0.0.0"));
			end
			request.media[i] = { rtp = nowhere(stream.rtp), rtcp = nowhere(stream.rtcp),
				type = stream.type, clocks = stream.clocks };
		end
	end
	return request;
end

-- The query comes first, because an offer would make a call that has timed out anew.
local function exchange_again(call)
	local _, err = ask({ command = "query", call_id = call.id });
	for _, command in ipairs({ "offer", "answer" }) do
		if err then break; end
		err = select(2, ask(with_party({ command = command, to = "responder" }, call, call[command])));
	end
	return err;
end

-- Jingle. An action returns an error in the API's form, or nothing to let the stanza go on.

local actions = {};

actions["session-initiate"] = function (jingle, from, to)
	local contents = raw_udp_contents(jingle);
	if #contents == 0 then return; end
	if find_call(jingle.attr.sid, from, to) then
		return { code = "out_of_order", message = "the session exists already" };
	end
	if not (make_room(from) and make_room(to)) then
		return { code = "no_capacity", message = "the client has too many calls" };
	end

	local call = { id = call_id(jingle.attr.sid, from, to), initiator = from, responder = to,
		began = os.time(), names = {} };
	local media = {};
	for i, content in ipairs(contents) do
		call.names[i], media[i] = content.name, content.stream;
	end
	call.offer = { media = media, signalled_from = signalled_from(from, media) };
	file_call(call, call);
	local result, err = ask(with_party({ command = "offer", family = family_for(to),
		["in"] = interface_for(from), out = interface_for(to) }, call, call.offer));
	if err then
		end_call(call); -- a latchd that is only slow may yet carry the offer out
		return err;
	end
	for i, content in ipairs(contents) do rewrite(content, result.media[i]); end
end

actions["session-accept"] = function (jingle, from, to)
	local call = find_call(jingle.attr.sid, to, from);
	if not call then return; end

	local accepted, media = {}, {};
	for _, content in ipairs(raw_udp_contents(jingle)) do accepted[content.name] = content; end
	for i, name in ipairs(call.names) do
		media[i] = accepted[name] and accepted[name].stream or json.null;
	end
	local answer = { media = media, signalled_from = signalled_from(from, media) };
	local result, err = ask(with_party({ command = "answer", to = "responder" }, call, answer));
	if err then return err; end
	call.answer = answer;
	for i, name in ipairs(call.names) do
		if accepted[name] and result.media[i].rtp ~= json.null then
			rewrite(accepted[name], result.media[i]);
		end
	end
end

-- latchd would take the silence of a held call for its end (XEP-0167, section 8).
actions["session-info"] = function (jingle, from, to)
	local call = find_call(jingle.attr.sid, from, to) or find_call(jingle.attr.sid, to, from);
	local info = jingle:get_child(nil, RTP_INFO);
	if not (call and call.answer and info) then return; end

	local party = from == call.initiator and call.offer or call.answer;
	local holding = ({ hold = true, unhold = false, active = false })[info.name];
	if holding == nil or holding == (party.holding or false) then return; end
	party.holding = holding;
	local err = exchange_again(call);
	if err then
		party.holding = not holding;
		module:log("warn", "Call %s: cannot pass on a hold: %s", call.id, err.message);
	end
	-- The session may have ended meanwhile, and the offer then made its call anew.
	if not (calls[call.initiator] or {})[call.id] then end_call(call); end
end

actions["session-terminate"] = function (jingle, from, to)
	local call = find_call(jingle.attr.sid, from, to) or find_call(jingle.attr.sid, to, from);
	if call then end_call(call); end
end

local stanza_errors = {
	bad_request = { "modify", "bad-request" },
	unknown_call = { "cancel", "item-not-found" },
	out_of_order = { "cancel", "unexpected-request" },
	no_capacity = { "wait", "resource-constraint" },
};

local function handle_iq(event)
	local stanza = event.stanza;
	local jingle = stanza.attr.type == "set" and stanza:get_child("jingle", JINGLE);
	local action = jingle and jingle.attr.sid and actions[jingle.attr.action];
	local err = action and action(jingle, stanza.attr.from, stanza.attr.to);
	if not err then return; end

	module:log("warn", "Refusing %s from %s: %s", jingle.attr.action, stanza.attr.from, err.message);
	-- The details are this host's business, unless the mistake is the client's.
	local kind = stanza_errors[err.code] or { "wait", "service-unavailable" };
	local text = err.code == "bad_request" and err.message or "The media relay cannot take the call";
	event.origin.send(st.error_reply(stanza, kind[1], kind[2], text));
	return true;
end

-- The hooks run after blocking lists and firewalls have had their say, and before delivery.
local PRIORITY = 0.5;

module:hook("pre-iq/full", handle_iq, -PRIORITY);
module:hook("iq/full", function (event)
	-- What a client of this server sent has been through the hook above.
	if event.origin.type ~= "c2s" and async.ready() then return handle_iq(event); end
end, PRIORITY);

module:hook("resource-unbind", function (event)
	for _, call in pairs(calls[event.session.full_jid] or {}) do end_call(call); end
end);
