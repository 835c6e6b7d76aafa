"""The options of latchd and latchctl, as their help gives them and as their parsers take them."""

import re
from pathlib import Path

from lab import run

# A value for each option that has no default. The others are given theirs.
SAMPLES = {
    "interface": "pub/127.0.0.1!192.0.2.1", "interfaces-config": "interface",
    "listen-rtpproxy": "udp:127.0.0.1:7722", "listen-udp": "7723", "listen-http": "2225",
    "rtpproxy-notify": "tcp:127.0.0.1:7724", "latch-allow": "192.0.2.0/24",
    "redis": "127.0.0.1:6379/1", "redis-user": "latchd", "redis-password": "secret",
}
COMMAND_LINE_ONLY = "config-file", "config-section", "check", "version", "help"
OPTION = re.compile(r"^ +(?:-(\w), )?--([\w-]+)(?: (\S+))?(.*(?:\n {20,}\S.*)*)", re.MULTILINE)


def of_latchd(build: Path, directory: Path) -> dict[str, str | None]:
    """Each option with its default and choices. `--check` must take it in each of its forms."""
    names: dict[str, str | None] = {}
    by_name, by_letter, keys = [], [], []
    for letter, name, form, text in OPTION.findall(run([build / "latchd", "--help"]).stdout):
        default = re.search(r"\((\S+)\)$", text)
        names[f"--{name}"] = default[1] if default else "no default"
        names |= {f"--{name}={word}": "choice" for word in form.split("|")
                  if "|" in form and word.isalpha() and word.islower()}
        if letter:
            names[f"-{letter}"] = f"--{name}"
        value = SAMPLES.get(name, default[1] if default else "")
        if name in COMMAND_LINE_ONLY or form and not value:
            continue
        names[f"key {name}"] = "accepted"
        keys.append(f"{name} = {value if form else 'true'}")
        if name != "redis-password":
            by_name.append(f"--{name}={value}" if form else f"--{name}")
            by_letter += [f"-{letter}" if letter else f"--{name}", *([value] if form else [])]

    config = directory / "every-option.conf"
    config.touch(0o600)
    config.write_text("[interface-core]\nname = core\naddress = 127.0.0.2\n"
                      "[bare]\nredis-password = secret\n[latchd]\n" + "\n".join(keys) + "\n")
    check = [build / "latchd", "--check", f"--config-file={config}"]
    run(check)
    for arguments in by_name, by_letter:
        run([*check, "--config-section=bare", *arguments])
    return names


def of_latchctl(build: Path) -> dict[str, str | None]:
    """Each command, with its options. Its help is printed from the table that its parser uses."""
    names: dict[str, str | None] = {}
    overview = run([build / "latchctl", "--help"]).stdout
    commands = overview.partition("Commands:\n")[2].partition("\nOptions")[0]
    for command in "", *re.findall(r"^  ([a-z]+) ", commands, re.MULTILINE):
        text = run([build / "latchctl", "help", command]).stdout if command else overview
        for letter, name, form, _ in OPTION.findall(text):
            names[f"{command} --{name}".strip()] = "takes a value" if form else "flag"
            if letter:
                names[f"{command} -{letter}".strip()] = f"--{name}"
    return names
