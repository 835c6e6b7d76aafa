"""redis-secret: what Redis gets to see, and what a node with the wrong secret does."""

import signal

from lab import Phone, wait_until
from lab.cluster import PASSWORD, Redis
from lab.ice import IcePhone
from lab.srtp import SecurePhone


def test_calls_with_keys_are_sealed_and_outlive_a_wrong_secret(lab, make_relay):
    redis = Redis(lab)
    config = lab.dir / "latchd.conf"
    config.touch(0o600)
    relay = make_relay(redis.options[0], f"--config-file={config}", mode="off")

    def start(secret):
        config.write_text(f"redis-password = {PASSWORD}\n" + (secret and f"redis-secret={secret}"))
        relay.start()

    def sealed():
        return {call_id: redis("GETRANGE", key, 0, 15) == ["latchd-sealed 1"]
                for call_id, key in redis.keys().items()}

    def served():
        return set(relay.ng("list")["calls"])

    start("")
    plain = relay.call(call_id="plain")
    ice = relay.call(IcePhone(lab.alice), Phone(lab.bob), call_id="ice")
    ice.caller.check(nominate=True)
    wait_until(lambda: sealed() == {"plain": False, "ice": False}, "the records")
    relay.stop(signal.SIGTERM)

    start("first secret")
    sdes = relay.call(SecurePhone(lab.alice), SecurePhone(lab.bob), call_id="sdes")
    wait_until(lambda: sealed() == {"plain": False, "ice": True, "sdes": True}, "sealed records")
    assert ice.caller.far_password not in "".join(redis("GET", redis.keys()["ice"]))

    # A node that has the calls in its run directory keeps them, and seals them anew.
    relay.stop(signal.SIGTERM)
    start("second secret")
    assert served() == {"plain", "ice", "sdes"}
    relay.process.wait_for("sealed under another redis-secret")
    wait_until(lambda: relay.metric("latchd_redis_backlog") == 0, "Redis to be up to date")

    # SIGINT empties the run directory, so the next node has only Redis to go by.
    for secret, complaint in ("", "no redis-secret"), ("first secret", "another redis-secret"):
        relay.stop()
        start(secret)
        assert served() == {"plain"} and complaint in relay.process.log
    relay.stop()
    start("second secret")
    ice.caller.check()
    for call in plain, ice, sdes:
        call.check_audio()
    assert "first secret" not in relay.log and "second secret" not in relay.log
