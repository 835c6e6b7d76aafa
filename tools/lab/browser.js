// The page of browser.py: one peer connection, with a tone going out and an analyser listening.
const audio = new AudioContext();
const analyser = new AnalyserNode(audio, { fftSize: 4096, smoothingTimeConstant: 0 });
const connection = new RTCPeerConnection();
const player = new Audio();

connection.ontrack = ({ track }) => {
  // Chromium decodes a remote track only while an element plays it.
  player.srcObject = new MediaStream([track]);
  player.play();
  audio.createMediaStreamSource(player.srcObject).connect(analyser);
};

function hum(frequency) {
  const oscillator = new OscillatorNode(audio, { frequency });
  const microphone = audio.createMediaStreamDestination();
  oscillator.connect(microphone);
  oscillator.start();
  connection.addTrack(microphone.stream.getTracks()[0], microphone.stream);
}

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
  const find = (type) => [...reports.values()].find((report) => report.type === type) ?? {};
  const pair = reports.get(find("transport").selectedCandidatePairId) ?? {};
  return {
    state: connection.connectionState,
    received: find("inbound-rtp").packetsReceived ?? 0,
    remote: reports.get(pair.remoteCandidateId)?.address,
    ufrag: reports.get(pair.remoteCandidateId)?.usernameFragment,
  };
}
