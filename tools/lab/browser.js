// The page of browser.py: one peer connection, with a tone going out and an analyser listening.
// browser.py defines `tone`.
const audio = new AudioContext();
const analyser = new AnalyserNode(audio, { fftSize: 4096, smoothingTimeConstant: 0 });
const player = new Audio();
const problems = [];
let connection;

function play({ track }) {
  if (track.kind != "audio")
    return;
  // Chromium decodes a remote track only while an element plays it.
  player.srcObject = new MediaStream([track]);
  player.play();
  audio.createMediaStreamSource(player.srcObject).connect(analyser);
}

function microphone() {
  const oscillator = new OscillatorNode(audio, { frequency: tone });
  const destination = audio.createMediaStreamDestination();
  oscillator.connect(destination);
  oscillator.start();
  return destination.stream;
}

function camera() {
  const canvas = Object.assign(document.createElement("canvas"), { width: 160, height: 120 });
  const pen = canvas.getContext("2d");
  setInterval(() => {
    pen.fillStyle = `hsl(${Date.now() % 360} 100% 50%)`;
    pen.fillRect(0, 0, canvas.width, canvas.height);
  }, 100);
  return canvas.captureStream();
}

// Makes a new connection. A `bundle` has video and a data channel too, all on one port.
function connect(bundle) {
  connection = new RTCPeerConnection({ bundlePolicy: bundle ? "max-bundle" : "balanced" });
  connection.ontrack = play;
  for (const stream of bundle ? [microphone(), camera()] : [microphone()])
    connection.addTrack(stream.getTracks()[0], stream);
  if (bundle)
    connection.createDataChannel("chat");
}

connect();

async function describe(description) {
  await connection.setLocalDescription(description);
  while (!connection.localDescription.sdp.includes("a=candidate"))
    await new Promise((wake) => setTimeout(wake, 20));
  return connection.localDescription.sdp;
}

async function offer(iceRestart) {
  return describe(await connection.createOffer({ iceRestart }));
}

async function answer(sdp) {
  await connection.setRemoteDescription({ type: "offer", sdp });
  return describe(await connection.createAnswer());
}

function accept(sdp) {
  return connection.setRemoteDescription({ type: "answer", sdp });
}

// The loudest frequency now, or 0 in silence.
function pitch() {
  const levels = new Float32Array(analyser.frequencyBinCount);
  analyser.getFloatFrequencyData(levels);
  const peak = Math.max(...levels);
  return peak < -50 ? 0 : levels.indexOf(peak) * audio.sampleRate / analyser.fftSize;
}

async function figures() {
  const reports = await connection.getStats();
  const find = (type, kind) =>
    [...reports.values()].find((report) => report.type == type && report.kind == kind) ?? {};
  const pair = reports.get(find("transport").selectedCandidatePairId) ?? {};
  return {
    state: connection.connectionState,
    received: find("inbound-rtp", "audio").packetsReceived ?? 0,
    frames: find("inbound-rtp", "video").framesDecoded ?? 0,
    reported: "ssrc" in find("remote-inbound-rtp", "audio"),
    suite: find("transport").srtpCipher,
    problems,
    remote: reports.get(pair.remoteCandidateId)?.address,
    ufrag: reports.get(pair.remoteCandidateId)?.usernameFragment,
  };
}
