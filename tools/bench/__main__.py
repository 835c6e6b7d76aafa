"""Measure latchd beside its peers. With no option, also update the figures in the docs."""

import argparse
import signal
import sys

from . import report
from .figures import MANY_CALLS, SIZES, compare, of_the_agent, scaling
from .subjects import PLAIN_SUBJECTS, SRTP_SUBJECTS, SUBJECTS, raise_descriptor_limit


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SUBJECTS, metavar="SUBJECT",
                        help=f"just the cost of a packet, for some of: {', '.join(SUBJECTS)}")
    parser.add_argument("--calls", nargs="+", type=int, default=SIZES, metavar="COUNT")
    parser.add_argument("--rounds", type=int, default=101, help="short runs of each subject")
    options = parser.parse_args()
    if options.rounds < 2 or not all(0 < calls <= MANY_CALLS for calls in options.calls):
        parser.error(f"give 2 rounds or more, and from 1 to {MANY_CALLS} calls")
    if max(options.calls) > max(SIZES) and set(options.only or SUBJECTS) - {"floor", "filled"}:
        parser.error(f"above {max(SIZES)} calls descriptors run out; add --only floor filled")
    raise_descriptor_limit()

    if options.only:
        runs = [compare(calls, options.only, options.rounds) for calls in options.calls]
        print(report.packet_table(runs))
        first, *others = options.only
        for name in (name for name in others if name in runs[0].samples):
            print(f"{name} / {first}:", *(f"{each.ratio(name, first):.2f}" for each in runs))
        return

    most, rounds = max(options.calls), options.rounds
    runs = [compare(calls, PLAIN_SUBJECTS, rounds, calls == most) for calls in options.calls]
    srtp = compare(most, list(SRTP_SUBJECTS), rounds, timed=True)
    texts = report.sections(runs, compare(MANY_CALLS, ["floor", "filled"], rounds), srtp,
                            scaling(most, rounds), [of_the_agent(calls) for calls in options.calls])
    print("", *texts.values(), sep="\n\n")
    if not sys.argv[1:]:
        report.publish(texts, runs[-1], srtp)
        print("\nThese figures, and a chart, are now in docs/performance.md and README.md.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except (OSError, RuntimeError) as error:
        sys.exit(f"bench: {error}")
