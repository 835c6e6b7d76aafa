"""Just enough SDP to place a call and to read where its media should go."""

import re
from dataclasses import dataclass
from typing import Iterable

from .host import Address

G711 = "audio {port} RTP/AVP 8 101"
G711_LINES = ("a=rtpmap:8 PCMA/8000", "a=rtpmap:101 telephone-event/8000")


def network_type(ip: str) -> str:
    return "IP6" if ":" in ip else "IP4"


def build(ip: str, port: int, lines: Iterable[str] = (), media: str = G711) -> str:
    """A description with one m= section. `lines` are appended, and may hold more sections."""
    address = f"IN {network_type(ip)} {ip}"
    return "".join(line + "\r\n" for line in (
        "v=0", f"o=- 1 1 {address}", "s=-", f"c={address}", "t=0 0",
        "m=" + media.format(port=port), *(G711_LINES if media == G711 else ()), *lines))


@dataclass
class Media:
    kind: str
    rtp: Address
    rtcp: Address
    lines: list[str]

    def attribute(self, name: str) -> str | None:
        """The value of the first a=name line: "" for a flag, None if there is none."""
        found = (line.partition(":") for line in self.lines)
        return next((value for key, _, value in found if key == f"a={name}"), None)


def _connection(section: str) -> str:
    found = re.search(r"^c=IN IP[46] (\S+)", section, re.MULTILINE)
    return found[1] if found else ""


def read(text: str) -> list[Media]:
    """Every m= section, with the addresses that a phone would send to."""
    session, *sections = re.split(r"^(?=m=)", text, flags=re.MULTILINE)
    result = []
    for section in sections:
        kind, port = section[2:].split()[:2]
        rtp = _connection(section) or _connection(session), int(port.partition("/")[0])
        media = Media(kind, rtp, (rtp[0], rtp[1] + 1), section.splitlines())
        if words := (media.attribute("rtcp") or "").split():
            media.rtcp = words[3] if len(words) > 3 else rtp[0], int(words[0])
        result.append(media)
    return result
