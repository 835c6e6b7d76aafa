"""Whether every packet of many recorded calls reaches its file, and what that costs the agent."""

import argparse

from lab import Lab, run, wait_until

from .page import publish
from .rig import Run, cpu_time
from .subjects import Latchd, raise_descriptor_limit

CALLS = 500
SECONDS = 10


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench.recording", description=__doc__)
    parser.add_argument("--print", action="store_true", help="leave docs/performance.md as it is")
    options = parser.parse_args()
    raise_descriptor_limit()

    with Lab() as lab:
        spool = lab.dir / "spool"
        rig = Latchd(lab, options=[f"--recording-dir={spool}"]).add_calls(CALLS).talk()
        call_ids = rig.ng("list", limit=CALLS)["calls"]
        for call_id in call_ids:
            rig.ng("start recording", call_id=call_id)
        before = cpu_time(rig.agents[0])
        paced = Run(*rig.ask(f"pace {SECONDS * 1000}", agents_too=False))
        share = (cpu_time(rig.agents[0]) - before) / paced.nanoseconds
        for call_id in call_ids:
            rig.ng("stop recording", call_id=call_id)
        wait_until(lambda: sum('"ended"' in path.read_text()
                               for path in spool.glob("metadata/*.json")) == CALLS,
                   "the recordings to end")
        lost = rig.latchd.metric("latchd_copies_lost_total")
        merged = lab.dir / "all.pcap"
        run(["mergecap", "-a", "-F", "pcap", "-w", merged, *spool.glob("pcaps/*")])
        written = run(["tshark", "-r", merged, "-Y", "rtp or rtcp", "-T", "fields",
                       "-e", "frame.number"], timeout=600).stdout.count("\n")

    text = (f"{CALLS} calls were recorded for {SECONDS} s. The relay forwarded {paced.delivered:,} "
            f"packets, tshark read {written:,} in the files, and {lost:,.0f} copies were counted "
            f"as lost. The agent took {share:.1%} of a core.")
    print(text)
    if not options.print:
        publish("recording", text)


if __name__ == "__main__":
    main()
