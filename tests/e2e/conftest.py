"""Fixtures for the end-to-end tests. Each test has a lab to itself; see tools/lab."""

import platform

import pytest

from lab import Lab, Relay
from lab.cards import IN_VM

LOG_TAIL = 6000
ON_OLDEST_KERNEL = platform.release().startswith("6.1.")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """No test is skipped on both kernels: one that is skipped here must run in the guest."""
    report = (yield).get_result()
    if not report.skipped or hasattr(report, "wasxfail") or item.get_closest_marker("optional"):
        return
    if item.get_closest_marker("vm"):
        complaint = IN_VM and "it is marked `vm`, so it must run in the guest"
    else:
        # A machine whose own kernel is as old as the guest's has no second kernel to offer.
        complaint = not ON_OLDEST_KERNEL and "mark it `vm`, or `optional` if no kernel would help"
    if complaint:
        report.outcome, report.longrepr = "failed", f"{report.longrepr[2]}; {complaint}"


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab
        for host in lab.hosts.values():  # pytest shows this only for a test that failed
            for process in host.processes:
                print(f"--- {host.name}: {process.log_path.name}\n{process.log[-LOG_TAIL:]}")


@pytest.fixture(params=["native", "tc", "off"])
def mode(request):
    """Runs a test once on each path: XDP, the traffic-control hook, and sockets."""
    return request.param


@pytest.fixture(params=["native", "tc", "generic"])
def xdp_mode(request):
    """Runs a test once in each mode that has a fast path."""
    return request.param


@pytest.fixture
def make_relay(request, lab):
    """Makes a Relay, not yet started, in the test's `mode` or `xdp_mode` if it has one."""
    def make(*arguments, **options):
        for name in {"mode", "xdp_mode"} & set(request.fixturenames):
            options.setdefault("mode", request.getfixturevalue(name))
        # Mapping a table for the default range is much of what a short test costs.
        if options.get("defaults", True) and not any(
                str(argument).startswith(("--port-m", "--config-file")) for argument in arguments):
            arguments += ("--port-max=31999",)
        relay = Relay(lab, *arguments, **options)
        request.addfinalizer(relay.close)
        return relay
    return make


@pytest.fixture
def start_relay(make_relay):
    return lambda *arguments, **options: make_relay(*arguments, **options).start()


@pytest.fixture
def relay(start_relay):
    return start_relay()
