"""A call between two phones, signalled over ng as a proxy would."""

import itertools
from typing import Any

from .ng import Ng, Reply
from .phone import Phone
from .sdp import network_type

_call_numbers = itertools.count(1)


def _interface(phone: Phone) -> str:
    """The relay's interface that faces a phone."""
    return "core" if (phone.host.behind or phone.host).link.network == "core" else "pub"


class Call:
    """Keyword arguments are ng keys. They replace the defaults, and None leaves a key out.

    A party's tag is its host's name, with "-2" added for a callee on the caller's host.
    """

    def __init__(self, ng: Ng, caller: Phone, callee: Phone, call_id: str = "") -> None:
        self.ng = ng
        self.id = call_id or f"call-{next(_call_numbers)}"
        self.caller, self.callee = caller, callee
        self.offered = self.answered = ""  # the latest SDP of each kind, as the relay rewrote it

    def tag(self, phone: Phone) -> str:
        return phone.host.name + "-2" * (phone is not self.caller
                                         and phone.host is self.caller.host)

    def peer(self, phone: Phone) -> Phone:
        return self.callee if phone is self.caller else self.caller

    def _signal(self, command: str, phone: Phone, keys: dict[str, Any]) -> str:
        defaults = dict(call_id=self.id, sdp=phone.sdp(),
                        received_from=[network_type(phone.public_ip), phone.public_ip])
        description: str = self.ng(command, **(defaults | keys))["sdp"]
        self.peer(phone).aim(description)
        return description

    def offer(self, phone: Phone | None = None, **keys: Any) -> str:
        """Offer, by default from the caller, and aim the other phone at the result."""
        phone = phone or self.caller
        peer = self.peer(phone)
        defaults: dict[str, Any] = dict(from_tag=self.tag(phone))
        if self.answered:
            defaults["to_tag"] = self.tag(peer)
        else:
            defaults["direction"] = [_interface(phone), _interface(peer)]
            if peer.family != phone.family:
                defaults["address_family"] = network_type(peer.ip)
        self.offered = self._signal("offer", phone, defaults | keys)
        return self.offered

    def answer(self, phone: Phone | None = None, **keys: Any) -> str:
        """Answer, by default from the callee, and aim the other phone at the result."""
        phone = phone or self.callee
        tags = dict(from_tag=self.tag(self.peer(phone)), to_tag=self.tag(phone))
        self.answered = self._signal("answer", phone, tags | keys)
        return self.answered

    def query(self, **keys: Any) -> Reply:
        return self.ng("query", call_id=self.id, **keys)

    def delete(self, **keys: Any) -> Reply:
        """End the call at once."""
        return self.ng("delete", **(dict(call_id=self.id, delete_delay=0) | keys))

    def check_audio(self, count: int = 5) -> None:
        """The caller speaks, then the callee. Each must hear all, from the port it sends to."""
        for speaker, listener in (self.caller, self.callee), (self.callee, self.caller):
            sources = {packet.source for packet in listener.hears(speaker.send(count))}
            if sources != {listener.rtp.remote}:
                raise AssertionError(f"{listener.host.name} sends to {listener.rtp.remote} "
                                     f"but heard {sources}")
