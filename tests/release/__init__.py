"""What a release offered and stored, kept so that every later build can be held to it.

Each folder here is named after a release, and was written by that release's own binaries:

    calls/, redis/   its call records, as files and as the values of Redis keys
    flows.gz         its pinned flow table; shape is the map that was pinned beside it
    snapshot.json    the clocks, the phones, and what the release told of each call
    interface.json   its options, commands, reply keys, JSON fields, events and metrics

tests/e2e/test_release_*.py open them with today's build. A folder is never edited or made again.
To add one for a new release:

    sudo PYTHONPATH=tools:tests python3 -B -m release PATH/TO/ITS/build
"""

from pathlib import Path

HOME = Path(__file__).parent
RELEASES = sorted(path.parent for path in HOME.glob("*/snapshot.json"))
