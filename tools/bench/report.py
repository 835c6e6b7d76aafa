"""Figures as Markdown tables, and their places in docs/performance.md."""

import os
import platform
import re
import statistics
from pathlib import Path
from typing import Callable, Iterable, Mapping, Sequence

from lab import run

from . import chart, page
from .figures import Figures

LABELS = {
    "floor": "bare XDP forwarder",
    "native": "latchd, native XDP",
    "release": "the earlier release, native XDP",
    "release-ipv6": "the earlier release, IPv6",
    "release-refused": "the earlier release, refusing",
    "filled": "latchd, table filled directly",
    "policed": "latchd, native XDP, policed",
    "ipv6": "latchd, native XDP, IPv6",
    "refused": "latchd, refusing a stranger",
    "generic": "latchd, generic XDP",
    "nftables": "nftables DNAT and SNAT",
    "socket": "latchd, socket path",
    "rtpengine": "rtpengine in userspace",
    "to-srtp": "RTP to SRTP and back: latchd, native XDP",
    "to-srtp-socket": "RTP to SRTP and back: latchd, socket path",
    "to-srtp-rtpengine": "RTP to SRTP and back: rtpengine in userspace",
    "srtp": "SRTP to SRTP: latchd, native XDP",
    "srtp-rtpengine": "SRTP to SRTP: rtpengine in userspace",
    "srtp-video": "SRTP to SRTP, 1,200 bytes: latchd, native XDP",
    "srtp-video-rtpengine": "SRTP to SRTP, 1,200 bytes: rtpengine in userspace",
    "baseline": "(generator and sink, subtracted)",
}
PACKETS_A_CALL = 100  # a second: 20 ms each way

Measure = Callable[[Figures], float]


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


def target_table(runs: Sequence[Figures]) -> str:
    def row(label: str, bound: str, limit: float, unit: str, measure: Measure) -> list[str]:
        def cell(value: float) -> str:
            met = value <= limit if bound == "≤" else value >= limit
            return f"{value:.{1 if value >= 10 else 2}f}{unit}" + " **missed**" * (not met)
        return [label, f"{bound} {limit:g}{unit}", *(cell(measure(each)) for each in runs)]

    return table(["measure", "target", *_sizes(runs)], [
        row("fast-path cost over the bare forwarder's", "≤", 1.25, " ×",
            lambda f: f.ratio("native", "floor")),
        row("the same for a policed leg", "≤", 1.3, " ×", lambda f: f.ratio("policed", "floor")),
        row("packets per core against nftables", "≥", 2.5, " ×",
            lambda f: f.ratio("nftables", "native")),
        row("packets per core against rtpengine in userspace", "≥", 25, " ×",
            lambda f: f.ratio("rtpengine", "native")),
        row("the same for the socket path", "≥", 1, " ×", lambda f: f.ratio("rtpengine", "socket")),
        row("a refused packet's cost over a forwarded one's", "≤", 1, " ×",
            lambda f: f.ratio("refused", "native")),
        row("CPU for an offer and answer, over rtpengine's", "≤", 0.5, " ×",
            lambda f: f.call_costs["native"].cpu / f.call_costs["rtpengine"].cpu),
        row("agent and table memory a call, its record aside", "≤", 8, " kB",
            lambda f: f.call_costs["native"].memory / 1000),
        row("agent's share of a core with every call flowing", "≤", 1, " %",
            lambda f: f.resting_load[0] * 100)])


def srtp_section(figures: Figures) -> str:
    plain, secure, video = (figures.ratio(f"{name}-rtpengine", name)
                            for name in ("to-srtp", "srtp", "srtp-video"))
    missed = ", and it is **missed**" * (plain < 5)
    return (f"{packet_table([figures])}\n\nBetween RTP and SRTP, latchd moves {plain:.1f} times "
            f"as many packets on a core as rtpengine; the target is 5{missed}. From SRTP to SRTP "
            f"it moves {secure:.1f} times as many, and {video:.1f} times at 1,200 bytes.")


def agent_table(runs: Sequence[Figures]) -> str:
    rows: list[tuple[str, Callable[[Figures], str]]] = [
        ("CPU for an offer and answer", lambda f: f"{f.call_costs['native'].cpu / 1e3:.0f} µs"),
        ("the same for rtpengine", lambda f: f"{f.call_costs['rtpengine'].cpu / 1e3:.0f} µs"),
        ("memory a call: heap", lambda f: f"{f.call_costs['native'].heap / 1e3:.1f} kB"),
        ("memory a call: table rows", lambda f: f"{f.call_costs['native'].table / 1e3:.1f} kB"),
        ("memory a call: those and its record in a tmpfs",
         lambda f: f"{(f.call_costs['native'].memory + f.call_costs['native'].record) / 1e3:.1f}"
                   " kB"),
        ("memory a call: rtpengine's heap",
         lambda f: f"{f.call_costs['rtpengine'].heap / 1e3:.1f} kB"),
        ("packets a second while the agent's share was taken",
         lambda f: f"{f.resting_load[1]:,.0f}"),
        ("reply to a query during scrapes: median / 99% / worst",
         lambda f: " / ".join(f"{time / 1e6:.2f}" for time in f.reply_times) + " ms"),
        ("from `kill -9` to the next reply", lambda f: f"{f.restart_time / 1e6:,.0f} ms")]
    return table(["", *_sizes(runs)], ([label, *map(cell, runs)] for label, cell in rows))


def delay_table(runs: Sequence[Figures]) -> str:
    return table(["microseconds added: median / 99%", *_sizes(runs)], (
        [LABELS[name], *(" / ".join(f"{time / 1e3:.1f}" for time in figures.delays[name])
                         for figures in runs)] for name in runs[0].delays))


def _machine() -> str:
    model = re.search(r"^Model name:\s*(.*)", run("env LC_ALL=C lscpu").stdout, re.MULTILINE)
    virtual = " in a virtual machine" * ("hypervisor" in Path("/proc/cpuinfo").read_text())
    peer = run(["dpkg-query", "-Wf", "${source:Upstream-Version}", "rtpengine-daemon"]).stdout
    return (f"Measured on one of {os.cpu_count()} cores ({model[1] if model else 'unnamed'})"
            f"{virtual}, with Linux {platform.release().split('-')[0]} and rtpengine {peer}.")


def sections(runs: Sequence[Figures], many: Figures, srtp: Figures) -> dict[str, str]:
    largest = runs[-1]
    calls_a_core = round(1e9 / many.cost("filled") / PACKETS_A_CALL, -3)
    return {
        "machine": _machine(),
        "targets": target_table(runs),
        "packets": packet_table([*runs, many]),
        "program": f"An unrelated packet spends {largest.passing_cost:.0f} ns in the program. The "
                   f"verifier checks it in {largest.verified_instructions:,} of the 1,000,000 "
                   "steps that it allows.",
        "srtp": srtp_section(srtp),
        "delay": delay_table(runs),
        "agent": agent_table(runs),
        "sizing": f"At the cost measured with {many.calls:,} calls, forwarding alone would fill a "
                  f"core at about {calls_a_core:,.0f} calls.",
    }


def publish(texts: Mapping[str, str], figures: Figures) -> None:
    """Put the texts into the page, and draw the chart."""
    for name, text in texts.items():
        page.publish(name, text)
    page.PAGE.with_suffix(".svg").write_text(chart.draw(
        f"Million packets a second on one core, {figures.calls:,} calls",
        {LABELS[name]: 1e3 / figures.cost(name) for name in figures.samples
         if name not in ("baseline", "refused")}))
