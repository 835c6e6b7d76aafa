"""A real softphone that hums one tone, and tells which tones it hears."""

import array
import cmath
import json
import math
import wave

from .host import Address, Host, endpoint
from .wait import wait_until

RATE = 8000
CONTROL = "127.0.0.1", 4444
CONFIG = """\
module_path /usr/lib/baresip/modules
sip_listen {ip}:5060
net_interface {device}
audio_source aufile,{directory}/tone.wav
audio_player aubridge,speaker
audio_alert aubridge,bell
snd_path {directory}
ctrl_tcp_listen {control}
module g711.so
module aufile.so
module aubridge.so
module sndfile.so
module_app account.so
module_app menu.so
module_app ctrl_tcp.so
"""


class Baresip:
    """Registers under its host's name, and answers by itself. `tone` is a whole number of Hz."""

    def __init__(self, host: Host, proxy: Address, tone: int) -> None:
        self.uri = f"sip:{host.name}@{proxy[0]}"
        self.tone = tone
        self._dir = host.dir / f"baresip-{host.name}"
        self._dir.mkdir()
        (self._dir / "config").write_text(CONFIG.format(
            ip=host.address(), device=host.link.device, directory=self._dir,
            control=endpoint(CONTROL)))
        (self._dir / "accounts").write_text(f"<{self.uri}>;answermode=auto;audio_codecs=PCMA\n")
        self._write_tone()
        self.process = host.start(["baresip", "-4", "-f", self._dir])
        self.process.wait_for("200 OK", timeout=30)
        self._control = host.socket()
        self._control.connect(CONTROL)

    def _write_tone(self) -> None:
        second = array.array("h", (int(8000 * math.sin(2 * math.pi * self.tone * n / RATE))
                                   for n in range(RATE)))
        with wave.open(str(self._dir / "tone.wav"), "wb") as file:
            file.setparams((1, 2, RATE, 0, "NONE", ""))
            file.writeframes(second.tobytes() * 120)

    def command(self, name: str, parameters: str = "") -> None:
        """Give a command of its menu: dial, hold, resume, hangup."""
        text = json.dumps({"command": name, "params": parameters})
        self._control.sendall(f"{len(text)}:{text},".encode())

    def _received(self) -> bytes:
        """All the audio that it has decoded, without the files' headers."""
        return b"".join(path.read_bytes()[44:] for path in sorted(self._dir.glob("*-dec.wav")))

    def hears(self, tone: int, seconds: float = 0.5) -> float:
        """Listen to the next stretch of audio, and return the share of its power in that tone."""
        start, size, frame = len(self._received()), 2 * int(RATE * seconds), RATE // 50
        wait_until(lambda: len(self._received()) >= start + size, f"audio at {self.uri}", 20)
        samples = array.array("h", self._received()[start:start + size])
        # Frame by frame, since a busy machine may make the sender skip.
        in_tone = sum(abs(sum(samples[at + n] * cmath.exp(2j * math.pi * tone * n / RATE)
                              for n in range(frame))) ** 2 * 2 / frame
                      for at in range(0, len(samples) - frame + 1, frame))
        return in_tone / max(sum(sample * sample for sample in samples), 1)
