"""Options as an operator gives them, and the documents that must agree with the option table."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from lab import BUILD, ROOT, Phone
from lab.host import run

RTPENGINE_CONF = Path("/etc/rtpengine/rtpengine.conf")
RTPENGINE_UNIT = Path("/lib/systemd/system/rtpengine-daemon.service")
needs_rtpengine = pytest.mark.skipif(not shutil.which("rtpengine"), reason="needs rtpengine")


def check(lab, *arguments, **options):
    return lab.relay.run([BUILD / "latchd", "--check", "--config-file=none", *arguments], **options)


def interfaces(done):
    return re.findall(r"^interface +(\S+)", done.stdout, re.MULTILINE)


def options_in_help():
    """{name: (letter, default)}"""
    text = run([BUILD / "latchd", "--help"]).stdout
    assert max(map(len, text.splitlines())) <= 100
    found = {}
    for entry in re.split(r"\n(?=  -\w, --|      --)", text.split("\n\n")[1]):
        letter, name = re.match(r" +(?:-(\w), )?--(\S+)", entry).groups()
        default = re.search(r"\((\S+)\)$", entry)
        found[name] = letter, default and default[1]
    return found


def test_the_manual_has_every_option_with_its_letter_and_default():
    manual = (ROOT / "docs/man/latchd.8.scd").read_text()
    found = {}
    for letter, name, text in re.findall(r"^(?:\*-(\w)\*, )?\*--([\w-]+)\*.*\n((?:\t.*\n|\n)+)",
                                         manual.split("# OPTIONS")[1], re.MULTILINE):
        default = re.search(r"Default:\s+(\S+)\.$", text, re.MULTILINE)
        found[name] = letter or None, default and default[1]
    assert found == options_in_help()


def test_the_shipped_file_shows_the_defaults_and_working_examples(lab):
    shipped = ROOT / "etc/latchd.conf"
    assert check(lab, "--config-file", shipped).stderr == ""
    options = options_in_help()
    comments = re.findall(r"^# ([a-z-]+) = (.*)", shipped.read_text(), re.MULTILINE)
    assert len(comments) > 15
    for name, value in comments:
        assert options[name][1] in (None, value), name
    uncommented = lab.dir / "all.conf"
    uncommented.write_text("".join(f"{name} = {value}\n" for name, value in comments))
    done = check(lab, "--config-file", uncommented)
    assert "10.0.0.5 is not on this host" in done.stderr
    assert "every user can read" in done.stderr
    assert "secret" not in done.stdout + done.stderr


def test_devices_and_any_stand_for_their_addresses(lab):
    pub, core = lab.relay.links["pub"], lab.relay.links["core"]
    assert interfaces(check(lab, "-i", "x/core")) == [f"x/{core.ip}", f"x/{core.ip6}"]
    assert interfaces(check(lab, "-i", "pub!192.0.2.1")) == [f"default/{pub.ip}!192.0.2.1"]
    assert sorted(interfaces(check(lab, "-i", "any"))) == sorted(
        f"default/{ip}" for ip in (pub.ip, pub.ip6, core.ip, core.ip6))
    assert interfaces(check(lab, "-i", "localhost")) == ["default/127.0.0.1"]

    done = check(lab, "-i", "eth7", check=False)
    assert done.returncode and "'eth7' is not an address, a device" in done.stderr


def test_a_misspelt_option_stops_the_start(lab, make_relay):
    path = lab.dir / "latchd.conf"
    path.write_text("[latchd]\n\nsilent-timout = 5\n")
    message = make_relay("--config-file", path).fail_to_start()
    assert f"{path}:3: silent-timout" in message and "'silent-timeout'" in message


def test_a_lacking_option_is_named_once(lab):
    path = lab.dir / "rtpengine.conf"
    path.write_text("[rtpengine]\ninterface = pub\nnum-threads = 2\nb2b-url = a\nb2b-url = b\n")
    warnings = check(lab, "--config-file", path, "--num-threads", 4).stderr.splitlines()
    assert len(warnings) == 2
    assert "--num-threads" in warnings[0] and f"{path}:4" in warnings[1] and "b2b" in warnings[1]


@pytest.mark.optional
@needs_rtpengine
def test_every_option_of_rtpengine_is_known(lab):
    ours = options_in_help()
    arguments, names = [], set()
    for letter, name, value in re.findall(r"^  (?:-(\w), )?--([\w-]+)(=?)",
                                          run("rtpengine --help-all").stdout, re.MULTILINE):
        if name in ours:
            assert ours[name][0] == (letter or None), name
            continue
        # rtpengine's help forgets that these take a value.
        value = value or name.startswith("log-mark") or name.endswith(("interval", "digit-delay"))
        arguments += [f"-{letter}" if letter else f"--{name}", *["1"] * bool(value)]
        names.add(name)
    warnings = check(lab, "-i", "pub", *arguments).stderr
    assert len(names) > 100 and set(re.findall(r"rtpengine's --([\w-]+)", warnings)) == names


@pytest.mark.optional
@needs_rtpengine
def test_every_option_in_the_comments_of_debians_file_is_known(lab):
    path = lab.dir / "rtpengine.conf"
    names = set(re.findall(r"^# ([a-z][\w-]+) = ", RTPENGINE_CONF.read_text(), re.MULTILINE))
    names -= set(options_in_help())
    path.write_text("[rtpengine]\ninterface = pub\n" + "".join(f"{n} = 1\n" for n in names))
    assert len(check(lab, "--config-file", path).stderr.splitlines()) == len(names) > 30


@pytest.mark.optional
@needs_rtpengine
def test_debians_rtpengine_command_line_and_file_relay_a_call(lab, start_relay):
    command = re.search(r"^ExecStart=(.*)", RTPENGINE_UNIT.read_text(), re.MULTILINE)[1]
    assert str(RTPENGINE_CONF) in command
    relay = start_relay(*shlex.split(command)[1:], defaults=False)
    assert relay.http("/healthz")[0] == 200
    lab.add_host("dave", pub=44)
    call = relay.new_call(callee=Phone(lab.hosts["dave"]))
    call.offer(direction=None)
    call.answer(direction=None)
    call.check_audio()
    call.caller.send(1)
    assert call.callee.rtp.receive().tos == 184
