"""A mirror that asks to be left alone."""

import time

from tests.harness import wait_until
from tests.kit import ORIGIN, refresh, snapshot

REGISTRY = snapshot(1, k7=ORIGIN)


def busy(retry_after):
    return lambda handler: handler.reply(status=429, Retry_After=retry_after)


def requests_for(mirror, resource):
    return sum(request.path == f"/v1/{resource}" for request in mirror.requests)


def test_a_busy_mirror_is_left_alone_while_others_are_asked(lab):
    throttling = lab.web({"/v1/registry": busy("300")})
    willing = lab.web({"/v1/registry": REGISTRY})
    relay = lab.relay(sync={"urls": [throttling.url, willing.url], "interval_s": 0.1})
    wait_until(lambda: relay.lines("sync_failing"))
    lab.socket().to(relay, refresh(9))  # a gap, which otherwise has every mirror asked
    wait_until(lambda: requests_for(willing, "registry") >= 10)
    assert len(throttling.requests) == 1


def test_a_busy_mirror_is_asked_again_after_the_wait(lab):
    asked_at = []

    def busy_once(handler):
        asked_at.append(time.monotonic())
        if len(asked_at) == 1:
            handler.reply(status=503, Retry_After="1")
        else:
            handler.reply(REGISTRY)

    mirror = lab.web({"/v1/registry": busy_once})
    relay = lab.relay(sync={"urls": [mirror.url], "interval_s": 0.1})
    wait_until(lambda: relay.metric("sync_total", resource="registry", result="ok"))
    assert asked_at[1] - asked_at[0] > 0.9


def test_refused_alerts_do_not_hold_up_the_registry(lab):
    mirror = lab.web({"/v1/registry": REGISTRY, "/v1/alerts": busy("300")})
    relay = lab.relay(sync={"urls": [mirror.url], "interval_s": 0.1})
    wait_until(lambda: relay.lines("sync_failing"))
    before = requests_for(mirror, "registry")
    wait_until(lambda: requests_for(mirror, "registry") >= before + 10)
    assert requests_for(mirror, "alerts") == 1
