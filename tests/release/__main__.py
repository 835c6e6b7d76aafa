"""Have a released build write its folder of fixtures."""

import argparse
import json
import signal
from pathlib import Path

from lab import Lab, run
from lab.cluster import Redis

from . import HOME, interface, records, scenes, table
from .stage import Clocks, Stage


def to_json(value: object, levels: int) -> str:
    """With a line for each member of the outer objects, down to so many levels."""
    if not levels or not isinstance(value, dict):
        return json.dumps(value)
    return "{\n%s\n}" % ",\n".join(f"{json.dumps(key)}: {to_json(value[key], levels - 1)}"
                                   for key in sorted(value))


def take_snapshot(lab: Lab, build: Path, folder: Path) -> None:
    redis = Redis(lab)
    stage = Stage(lab, *redis.options, build=build)
    relay = stage.relay.start()
    for scene in scenes.BEFORE_THE_STOP:
        scene(stage)
    told = {"records": stage.told()}
    relay.stop(signal.SIGTERM)
    keys = records.save(relay, redis, folder)

    scenes.with_no_agent(stage)
    table.save(relay.pin_dir, folder)
    clocks = Clocks.now()
    relay.start()
    told["table"] = stage.told()
    relay.close()
    snapshot = dict(clocks=clocks._asdict(), keys=keys, phones=stage.save_phones(),
                    told_from_records=told["records"], told_from_table=told["table"])
    (folder / "snapshot.json").write_text(to_json(snapshot, 2) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="release", description=__doc__)
    parser.add_argument("build", type=Path, help="the folder that has its latchd and latchctl")
    build = parser.parse_args().build.resolve()
    folder = HOME / run([build / "latchd", "--version"]).stdout.split()[1]
    if folder.exists():
        parser.error(f"{folder} exists, and a release's fixtures are never made again")
    folder.mkdir()
    with Lab() as lab:
        take_snapshot(lab, build, folder)
    with Lab() as lab:
        (folder / "interface.json").write_text(to_json(interface.survey(lab, build), 2) + "\n")


main()
