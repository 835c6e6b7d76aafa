"""All that a release offered is still offered, and is of the same kind. See tests/release."""

import json

from lab import BUILD
from release import RELEASES, interface


def test_every_option_command_field_event_and_metric_is_kept(lab):
    today = interface.survey(lab, BUILD)
    broken = []
    assert RELEASES
    for folder in RELEASES:
        for section, names in json.loads((folder / "interface.json").read_text()).items():
            for name, kind in names.items():
                if name not in today[section]:
                    broken.append(f"{folder.name}, {section}: {name} is gone")
                elif kind and today[section][name] not in (kind, None):
                    broken.append(f"{folder.name}, {section}: {name} was {kind!r}, "
                                  f"and is {today[section][name]!r}")
    assert not broken, "\n".join(broken)
