"""A real softphone that hums one tone, and listens for another."""

import array
import cmath
import json
import math
import operator
import wave
from typing import Callable, Sequence

from .host import Address, Host, endpoint
from .tap import Tap
from .wait import wait_until

RATE = 8000
MEDIA_PORT = 6000
CONTROL = "127.0.0.1", 4444
CONFIG = """\
module_path /usr/lib/baresip/modules
sip_listen {ip}:5060
net_interface {device}
audio_source aufile,{directory}/tone.wav
audio_player aubridge,speaker
audio_alert aubridge,bell
rtp_ports {port}-{port_end}
snd_path {directory}
statmode_default off
ctrl_tcp_listen {control}
{extra}module g711.so
module aufile.so
module aubridge.so
module sndfile.so
module_app account.so
module_app menu.so
module_app ctrl_tcp.so
"""
VIDEO = """\
video_source fakevideo,nil
video_display fakevideo,nil
video_size 160x120
video_fps 10
module vp8.so
module fakevideo.so
"""
ENCRYPTION_MODULES = {"srtp-mand": "srtp.so", "dtls_srtp": "dtls_srtp.so"}


def _from_a_law(byte: int) -> int:
    byte ^= 0x55
    segment, level = byte >> 4 & 7, (byte & 15) << 4 | 8
    magnitude = (level | 256) << (segment - 1) if segment else level
    return magnitude if byte & 0x80 else -magnitude


class Baresip:
    """Registers under its host's name, and answers by itself. `tone` is a multiple of 50 Hz.

    `encryption` is a key of ENCRYPTION_MODULES. With `video`, it takes its ports from a range.
    """

    def __init__(self, host: Host, proxy: Address, tone: int, encryption: str = "",
                 video: bool = False) -> None:
        self.uri = f"sip:{host.name}@{proxy[0]}"
        self.tone = tone
        self._dir = host.dir / f"baresip-{host.name}"
        self._dir.mkdir()
        extra = VIDEO * video + (encryption and f"module {ENCRYPTION_MODULES[encryption]}\n")
        (self._dir / "config").write_text(CONFIG.format(
            ip=host.address(), device=host.link.device, directory=self._dir,
            port=MEDIA_PORT, port_end=MEDIA_PORT + (99 if video else 1), control=endpoint(CONTROL),
            extra=extra))
        (self._dir / "accounts").write_text(f"<{self.uri}>;answermode=auto;audio_codecs=PCMA"
                                            + (encryption and f";mediaenc={encryption}") + "\n")
        self._write_tone()
        self._tap = Tap(host)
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

    def played(self) -> Sequence[int]:
        """The samples that it has decoded. baresip 1.0 stops recording them at the first hold."""
        paths = sorted(self._dir.glob("*-dec.wav"))
        data = b"".join(path.read_bytes()[44:] for path in paths)
        return array.array("h", data[:len(data) & ~1])

    def received(self) -> Sequence[int]:
        """The samples in the RTP that has reached its port."""
        return [_from_a_law(byte) for seen in self._tap.datagrams(MEDIA_PORT)
                for byte in seen.data[12:]]


def expect_tone(listen: Callable[[], Sequence[int]], tone: int) -> None:
    """Wait for half a second of new audio. Nine tenths of its power must be in that tone."""
    start, size = len(listen()), RATE // 2
    wait_until(lambda: len(listen()) >= start + size, "audio", timeout=20, interval=0.2)
    if (share := _share(listen()[start:start + size], tone)) < 0.9:
        raise AssertionError(f"{share:.0%} of the audio is at {tone} Hz")


def _share(samples: Sequence[int], tone: int) -> float:
    """Return a tone's share of the power. It goes by frames, since busy senders skip some."""
    frame = RATE // 50
    turns = [cmath.exp(2j * math.pi * tone * n / RATE) for n in range(frame)]
    in_tone = sum(abs(sum(map(operator.mul, samples[at:at + frame], turns))) ** 2 * 2 / frame
                  for at in range(0, len(samples), frame))
    return float(in_tone / max(sum(sample * sample for sample in samples), 1))
