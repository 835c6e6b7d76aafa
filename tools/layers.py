"""Checks that the agent's code points one way, by its includes and by the symbols of its objects.

Usage: layers.py BUILD
"""

import re
import subprocess
import sys
from pathlib import Path

AGENT = Path(__file__).resolve().parent.parent / "agent"
# A folder may use only those that come after it. docs/architecture.md has the same list.
FOLDERS = ["main", "config", "control", "observe", "history", "store", "copy", "dialog", "sdp",
           "call", "forward", "crypto", "ports", "table", "loader", "net", "base"]

Graph = dict[str, set[str]]


def folder_of(name: str) -> str:
    return re.split(r"[/.]", name)[0]


def calls_between_files(build: Path) -> Graph:
    """Maps each source file to those whose functions or data it uses."""
    owners: dict[str, str] = {}
    needs: Graph = {}
    for source in sorted(AGENT.rglob("*.c")):
        name = str(source.relative_to(AGENT))
        listing = subprocess.run(["nm", "-gP", (build / "agent" / name).with_suffix(".o")],
                                 check=True, capture_output=True, text=True).stdout
        symbols = [line.split()[:2] for line in listing.splitlines()]
        needs[name] = {symbol for symbol, kind in symbols if kind == "U"}
        owners |= {symbol: name for symbol, kind in symbols if kind != "U"}
    return {name: {owners[symbol] for symbol in symbols if symbol in owners}
            for name, symbols in needs.items()}


def includes() -> Graph:
    return {str(path.relative_to(AGENT)):
            {name for name in re.findall(r'^#include "(.*)"', path.read_text(), re.M)
             if (AGENT / name).exists()}
            for path in sorted(AGENT.rglob("*.[ch]"))}


def upward_uses(graph: Graph) -> list[str]:
    return [f"agent/{user} uses {used}, which is above it" for user, names in graph.items()
            for used in sorted(names)
            if FOLDERS.index(folder_of(used)) < FOLDERS.index(folder_of(user))]


def reachable(graph: Graph, start: str) -> set[str]:
    seen: set[str] = set()
    waiting = [start]
    while waiting:
        new = graph[waiting.pop()] - seen
        seen |= new
        waiting += new
    return seen


def circles(graph: Graph) -> list[str]:
    """Two files may call each other. More than two may not."""
    reach = {name: reachable(graph, name) for name in graph}
    knots = {tuple(sorted(other for other in reach[name] if name in reach[other]))
             for name in graph}
    return [f"these call each other in a circle: {' '.join(knot)}" for knot in sorted(knots)
            if len(knot) > 2]


def main() -> int:
    calls = calls_between_files(Path(sys.argv[1]))
    faults = upward_uses(includes()) + upward_uses(calls) + circles(calls)
    for fault in faults:
        print(fault, file=sys.stderr)
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
