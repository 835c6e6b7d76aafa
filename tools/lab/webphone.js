// The page of webphone.py, after browser.js: just enough SIP over WebSocket (RFC 7118) for a call.
const token = () => Math.random().toString(36).slice(2);
const invalidHost = `${token()}.invalid`;
const transactions = new Map(); // by branch: who waits for the final response
let socket, self, contact, dialog;

function parse(text) {
  const [head, ...body] = text.split("\r\n\r\n");
  const [start, ...lines] = head.split("\r\n");
  const named = (name) => lines.filter((line) => line.toLowerCase().startsWith(`${name}:`));
  const all = (name) => named(name).map((line) => line.slice(name.length + 1).trim());
  return { start, body: body.join("\r\n\r\n"), named, all, get: (name) => all(name)[0] };
}

function send(lines, sdp = "") {
  const type = sdp ? ["Content-Type: application/sdp"] : [];
  socket.send([...lines, contact, ...type, `Content-Length: ${sdp.length}`, "", sdp].join("\r\n"));
}

function request(method, to, sdp) {
  const branch = `z9hG4bK${token()}`;
  send([`${method} ${to.target} SIP/2.0`, `Via: SIP/2.0/WS ${invalidHost};branch=${branch}`,
        "Max-Forwards: 70", `From: ${to.local}`, `To: ${to.remote}`, `Call-ID: ${to.id}`,
        `CSeq: ${method == "ACK" ? to.sequence : ++to.sequence} ${method}`,
        ...to.routes.map((route) => `Route: ${route}`)], sdp);
  return new Promise((resolve, reject) => transactions.set(branch, { resolve, reject }));
}

const newDialog = (target, remote) =>
  ({ target, remote, local: `<${self}>;tag=${token()}`, id: token(), sequence: 0, routes: [] });
const targetOf = (message) => message.get("contact").match(/<(.*?)>/)[1];
const routesOf = (message) => message.all("record-route").flatMap((line) => line.split(/,\s*/));

async function serve(message) {
  const method = message.start.split(" ")[0];
  if (method == "INVITE" && message.get("call-id") != dialog?.id) {
    connect();
    dialog = { target: targetOf(message), remote: message.get("from"), id: message.get("call-id"),
               local: `${message.get("to")};tag=${token()}`, sequence: 0,
               routes: routesOf(message) };
  }
  if (method == "BYE")
    connection.close();
  if (method != "ACK")
    send(["SIP/2.0 200 OK", `To: ${dialog.local}`,
          ...["via", "record-route", "from", "call-id", "cseq"].flatMap(message.named)],
         method == "INVITE" ? await answer(message.body) : "");
}

function receive({ data }) {
  const message = parse(data);
  if (!message.start.startsWith("SIP/2.0"))
    return serve(message).catch((error) => problems.push(`${error}\n${data}`));
  const status = Number(message.start.split(" ")[1]);
  const waiting = transactions.get(message.get("via").match(/branch=(\w+)/)[1]);
  if (status >= 300)
    waiting.reject(new Error(message.start));
  else if (status >= 200)
    waiting.resolve(message);
}

async function register(url, user, domain) {
  self = `sip:${user}@${domain}`;
  contact = `Contact: <sip:${user}@${invalidHost};transport=ws>`;
  socket = new WebSocket(url, "sip");
  socket.onmessage = receive;
  await new Promise((resolve, reject) => Object.assign(socket, { onopen: resolve, onerror: reject }));
  await request("REGISTER", newDialog(`sip:${domain}`, `<${self}>`));
}

// Returns the SDP of the answer.
async function invite(iceRestart) {
  const response = await request("INVITE", dialog, await offer(iceRestart));
  if (!dialog.remote.includes(";tag="))
    Object.assign(dialog, { remote: response.get("to"), target: targetOf(response),
                            routes: routesOf(response).reverse() });
  request("ACK", dialog);
  await accept(response.body);
  return response.body;
}

function dial(uri, bundle) {
  connect(bundle);
  dialog = newDialog(uri, `<${uri}>`);
  return invite(false);
}

async function hangUp() {
  connection.close();
  await request("BYE", dialog);
}
