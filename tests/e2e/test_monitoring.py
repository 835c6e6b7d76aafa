"""/metrics, /healthz, and the files in monitoring/."""

import contextlib
import json
import re
import socket
import subprocess

import pytest

from lab import ROOT, NgError, Phone, wait_until

MONITORING = ROOT / "monitoring"
HTTP = "127.0.0.1", 2225


def promtool(*arguments, stdin=""):
    done = subprocess.run(["promtool", *arguments], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def dashboard_queries():
    panels = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel["targets"]]


def test_each_alert_rule_passes_a_test():
    rules, tests = MONITORING / "alerts.yml", MONITORING / "alerts_test.yml"
    promtool("test", "rules", tests)
    assert (re.findall(r"alert: (\w+)", rules.read_text())
            == re.findall(r"alertname: (\w+)", tests.read_text()))


def test_dashboard_queries_parse(tmp_path):
    rules = [dict(record="panel", expr=query.replace("$__rate_interval", "5m"))
             for query in dashboard_queries()]
    (tmp_path / "rules.yml").write_text(json.dumps(dict(groups=[dict(name="all", rules=rules)])))
    promtool("check", "rules", "--lint=none", tmp_path / "rules.yml")


def test_metrics_are_clean_and_cover_rules_dashboard_and_manual(start_relay):
    relay = start_relay("--redis=127.0.0.1:6379/1", "--homer=127.0.0.1")  # nothing listens there
    call = relay.call(call_id='a"b\n')
    call.check_audio()
    page = relay.http("/metrics")[1]
    promtool("check", "metrics", stdin=page)
    assert 'a"b' not in page
    assert relay.metric("latchd_redis_up") == 0

    used = (MONITORING / "alerts.yml").read_text() + " ".join(dashboard_queries())
    for name, selector in re.findall(r"(latchd_\w+)(?:{([^}]*)})?", used):
        relay.metric(name)
        for label, values in re.findall(r'(\w+)[=!]+~?"([^"$]+)"', selector):
            for value in set(values.split("|")) - {"api"}:
                relay.metric(name, **{label: value})
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert set(re.findall(r"TYPE (\w+)", page)) == set(re.findall(r"`(latchd_\w+)", manual))


def test_metrics_are_current(relay, lab, mode):
    free = relay.metric("latchd_free_ports")
    call = relay.call()
    Phone(lab.stranger).send(3, to=call.caller.rtp.remote)
    call.check_audio(20)
    with pytest.raises(NgError):
        relay.ng("query", call_id="unknown")

    def counted():
        return [relay.metric("latchd_forwarded_packets_total"),
                relay.metric("latchd_forwarded_bytes_total"),
                relay.metric("latchd_dropped_packets_total", reason="not_allowed"),
                relay.metric("latchd_latches_total", rank="address"),
                relay.metric("latchd_latches_total", rank="exact")]

    assert counted() == [40, 40 * 172, 3, 1, 1]
    assert (relay.metric("latchd_forwarded_packets_total", path="fast") > 0) == (mode != "off")
    assert relay.metric("latchd_interface_mode", mode=mode) == 4
    assert (relay.metric("latchd_calls"), relay.metric("latchd_flows")) == (1, 4)
    assert relay.metric("latchd_free_ports") == free - 4
    requests = "latchd_control_requests_total"
    assert relay.metric(requests, protocol="ng", command="offer", result="ok") == 1
    assert relay.metric(requests, command="query", result="error") == 1
    assert relay.metric("latchd_control_request_duration_seconds_count") == relay.metric(requests)

    call.delete()
    assert counted() == [40, 40 * 172, 3, 1, 1]
    assert (relay.metric("latchd_calls"), relay.metric("latchd_free_ports")) == (0, free)
    assert relay.metric("latchd_calls_ended_total", reason="deleted") == 1
    assert relay.metric("latchd_jitter_seconds_count") == 2


@pytest.mark.parametrize("option", ["--max-sessions=1", "--port-max=30001"])
def test_health_says_whether_a_call_fits(start_relay, option):
    relay = start_relay("--interface=pub/203.0.113.9", "--interface=core/198.51.100.2",
                        "--port-min=30000", option)
    assert relay.http("/healthz") == (200, "ok\n")
    call = relay.call()
    status, text = relay.http("/healthz")
    assert status == 503 and option.partition("=")[0] in text
    assert relay.metric("latchd_ready") == 0
    call.delete()
    assert relay.http("/healthz")[0] == 200


def connect(relay):
    client = relay.host.socket()
    client.settimeout(15)
    client.connect(HTTP)
    return client


def test_bad_requests_are_refused(relay):
    for request, status in ((b"GET /other HTTP/1.1\r\n\r\n", b"404"),
                            (b"POST /metrics HTTP/1.1\r\nContent-Length: 0\r\n\r\n", b"501"),
                            (b"GET /metrics HTTP/1.1\r\nX: " + b"x" * 9000 + b"\r\n\r\n", b"400"),
                            (b"\xff\0junk\r\n\r\n", b"400")):
        client = connect(relay)
        client.sendall(request)
        assert client.recv(12, socket.MSG_WAITALL)[9:] == status
    client = connect(relay)
    client.sendall(b"HEAD /healthz?probe=1 HTTP/1.1\r\n\r\n")
    reply = client.makefile("rb").read()
    assert reply.startswith(b"HTTP/1.1 200") and reply.endswith(b"\r\n\r\n")


def test_idle_clients_hold_few_descriptors_and_lock_nobody_out(relay):
    def descriptors():
        return len(relay.descriptors())

    before = descriptors()
    clients = []
    for number in range(200):
        clients.append(connect(relay))
        clients[-1].sendall(b"GET /metr")
        if number % 20 == 0:
            assert relay.http("/healthz")[0] == 200
    wait_until(lambda: descriptors() <= before + 32, "the oldest to be closed", timeout=5)
    with contextlib.suppress(ConnectionResetError):
        assert clients[-1].recv(1) == b""  # at its deadline
    wait_until(lambda: descriptors() <= before, "all to be closed")


def test_a_taken_http_port_is_explained(make_relay, lab):
    other = lab.relay.socket()
    other.bind(HTTP)
    other.listen()
    assert "--listen-http 127.0.0.1:2225: Address already in use" in make_relay().fail_to_start()
