"""Figures as Markdown tables, and their places in docs/performance.md."""

import os
import platform
import re
import statistics
import textwrap
from pathlib import Path
from typing import Callable, Iterable, Mapping, Sequence

from lab import ROOT, run

from . import chart, page
from .figures import FLOWING_CALLS, AgentFigures, Figures
from .traffic import PACKETS_A_CALL

LABELS = {
    "floor": "bare XDP forwarder",
    "native": "latchd, native XDP",
    "release": "the earlier release, native XDP",
    "release-ipv6": "the earlier release, IPv6",
    "release-refused": "the earlier release, refusing",
    "filled": "latchd, table filled directly",
    "policed": "latchd, native XDP, policed",
    "floor-ipv6": "bare XDP forwarder, IPv6",
    "ipv6": "latchd, native XDP, IPv6",
    "floor-tc": "bare tc forwarder",
    "tc": "latchd, tc",
    "refused": "latchd, refusing a stranger",
    "generic": "latchd, generic XDP",
    "nftables": "nftables DNAT and SNAT",
    "flowtable": "nftables with a flowtable",
    "socket": "latchd, socket path",
    "rtpengine": "rtpengine in userspace",
    "to-srtp": "RTP to SRTP and back: latchd, native XDP",
    "to-srtp-tc": "RTP to SRTP and back: latchd, tc",
    "to-srtp-socket": "RTP to SRTP and back: latchd, socket path",
    "to-srtp-rtpengine": "RTP to SRTP and back: rtpengine in userspace",
    "srtp": "SRTP to SRTP: latchd, native XDP",
    "srtp-rtpengine": "SRTP to SRTP: rtpengine in userspace",
    "srtp-video": "SRTP to SRTP, 1,200 bytes: latchd, native XDP",
    "srtp-video-rtpengine": "SRTP to SRTP, 1,200 bytes: rtpengine in userspace",
    "watch": "(added during a sample of the loss watch)",
    "baseline": "(generator and sink, subtracted)",
}
# Each is a label, and the two subjects whose costs are divided.
OVERHEADS = [("IPv4", "native", "floor"), ("IPv4, table filled directly", "filled", "floor"),
             ("IPv4, policed", "policed", "floor"), ("IPv6", "ipv6", "floor-ipv6"),
             ("IPv4 at the traffic-control hook", "tc", "floor-tc")]
GAINS = [("native XDP against nftables NAT", "nftables", "native"),
         ("native XDP against a flowtable", "flowtable", "native"),
         ("native XDP against rtpengine", "rtpengine", "native"),
         ("tc against rtpengine", "rtpengine", "tc"),
         ("the socket path against rtpengine", "rtpengine", "socket")]
SRTP_GAINS = [("RTP to SRTP and back, against rtpengine", "to-srtp-rtpengine", "to-srtp"),
              ("SRTP to SRTP", "srtp-rtpengine", "srtp"),
              ("SRTP to SRTP, 1,200 bytes", "srtp-video-rtpengine", "srtp-video")]


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [head, *rows]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    return "\n".join("| " + " | ".join([line[0].ljust(widths[0]),
                                        *map(str.rjust, line[1:], widths[1:])]) + " |"
                     for line in lines)


def _sizes(runs: Sequence[Figures]) -> list[str]:
    return [f"{figures.calls:,} calls" for figures in runs]


def packet_table(runs: Sequence[Figures]) -> str:
    def cell(figures: Figures, name: str) -> str:
        if name not in figures.samples:
            return ""
        low, _, high = statistics.quantiles(figures.samples[name])
        return f"{figures.cost(name):,.0f} ± {(high - low) / 2:,.0f}"

    return table(["nanoseconds a packet", *_sizes(runs)],
                 ([label, *(cell(figures, name) for figures in runs)]
                  for name, label in LABELS.items()
                  if any(name in figures.samples for figures in runs)))


def _times(ratio: float) -> str:
    return f"{ratio:.{1 if ratio >= 3 else 2}f}"


def ratio_table(title: str, rows: Iterable[tuple[str, str, str]], runs: Sequence[Figures]) -> str:
    def cell(figures: Figures, *pair: str) -> str:
        one, other = pair
        if not set(pair) <= set(figures.samples):
            return ""
        return f"{_times(figures.ratio(one, other))} ({_times(figures.ratio(one, other, True))})"

    lines = [[label, *(cell(figures, *pair) for figures in runs)] for label, *pair in rows]
    return table([f"{title} (end to end)", *_sizes(runs)],
                 (line for line in lines if any(line[1:])))


def agent_table(runs: Sequence[AgentFigures]) -> str:
    rows: list[tuple[str, Callable[[AgentFigures], str]]] = [
        ("share of a core with every call flowing",
         lambda f: f"{f.resting_load:.2%}" + f" at {FLOWING_CALLS:,}" * (f.calls > FLOWING_CALLS)),
        ("reply to a query during scrapes: median / 99% / worst",
         lambda f: " / ".join(f"{time / 1e6:.2f}" for time in f.reply_times) + " ms"),
        ("from `kill -9` to the next reply", lambda f: f"{f.restart_time / 1e6:,.0f} ms")]
    return table(["", *(f"{each.calls:,} calls" for each in runs)],
                 ([label, *map(cell, runs)] for label, cell in rows))


def delay_table(*runs: Figures) -> str:
    return table([f"microseconds added, with {runs[0].calls:,} calls", "median", "99%"], (
        [LABELS[name], *(f"{time / 1e3:.1f}" for time in times)]
        for figures in runs for name, times in figures.delays.items()))


def _machine() -> str:
    model = re.search(r"^Model name:\s*(.*)", run("env LC_ALL=C lscpu").stdout, re.MULTILINE)
    virtual = " in a virtual machine" * ("hypervisor" in Path("/proc/cpuinfo").read_text())
    peer = run(["dpkg-query", "-Wf", "${source:Upstream-Version}", "rtpengine-daemon"]).stdout
    return (f"Measured on one of {os.cpu_count()} cores ({model[1] if model else 'unnamed'})"
            f"{virtual}, with Linux {platform.release().split('-')[0]} and rtpengine {peer}.")


def _prose(text: str) -> str:
    return textwrap.fill(text, 100)


def sections(runs: Sequence[Figures], many: Figures, srtp: Figures, scaling: Mapping[str, float],
             agents: Sequence[AgentFigures]) -> dict[str, str]:
    calls_a_core = round(1e9 / many.cost("filled") / PACKETS_A_CALL, -3)
    return {
        "machine": _prose(_machine()),
        "ratios": "\n\n".join([
            ratio_table("cost over the bare forwarder's", OVERHEADS, [*runs, many]),
            ratio_table("times as many packets on a core", GAINS, runs),
            *["The kernel that was measured has no flowtables."]
            * ("flowtable" not in runs[0].samples)]),
        "packets": packet_table([*runs, many]),
        "program": _prose(
            f"An unrelated packet spends {agents[-1].passing_cost:.0f} ns in the program. The "
            f"verifier checks it in {agents[-1].verified_instructions:,} of the 1,000,000 steps "
            "that it allows."),
        "cores": _prose(
            f"With {runs[-1].calls:,} calls and a core for each direction, latchd delivers "
            f"{scaling['native']:.2f} times as many packets as one of those cores does alone. The "
            f"bare forwarder delivers {scaling['floor']:.2f} times as many."),
        "srtp": ratio_table("times as many packets on a core", SRTP_GAINS, [srtp]) + "\n\n"
        + packet_table([srtp]),
        "delay": delay_table(runs[-1], srtp),
        "agent": agent_table(agents),
        "sizing": _prose(f"At the cost measured with {many.calls:,} calls, forwarding alone would "
                         f"fill a core at about {calls_a_core:,.0f} calls."),
    }


def headline(plain: Figures, srtp: Figures) -> str:
    def both(figures: Figures, one: str, other: str) -> list[str]:
        return [f"{_times(figures.ratio(one, other, whole))} ×" for whole in (False, True)]

    return table([f"one core, {plain.calls:,} calls, veth devices", "relay alone", "end to end"], [
        ["packets, against rtpengine in userspace", *both(plain, "rtpengine", "native")],
        ["the same between RTP and SRTP", *both(srtp, "to-srtp-rtpengine", "to-srtp")],
        ["packets, against nftables NAT", *both(plain, "nftables", "native")],
        ["cost of a packet, over a bare XDP forwarder's", *both(plain, "native", "floor")]])


def publish(texts: Mapping[str, str], plain: Figures, srtp: Figures) -> None:
    """Put the texts into the page and the headline into the README, and draw the chart."""
    for name, text in texts.items():
        page.publish(name, text)
    page.publish("speed", headline(plain, srtp), ROOT / "README.md")
    page.PAGE.with_suffix(".svg").write_text(chart.draw(
        f"Million packets a second on one core, {plain.calls:,} calls",
        {LABELS[name]: 1e3 / plain.cost(name) for name in plain.samples
         if name not in ("baseline", "refused", "watch")}))
