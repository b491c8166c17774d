"""Crashes and a blocked log. tests/system has the faults that need root."""

import fcntl
import json
import os

from tests.daemon.crashes import crash_repeatedly
from tests.harness import get, wait_until
from tests.kit import fresh


def test_kills_at_random_moments_lose_no_forwarded_advisory(lab):
    assert crash_repeatedly(lab, 8) > 0


def test_a_blocked_log_stops_no_alert_and_is_reported(lab):
    reader, writer = os.pipe()
    lab.callback(os.close, reader)
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    relay = lab.daemon([peer := lab.socket()]).launch(stderr=writer)
    os.close(writer)
    wait_until(lambda: b'"ready"' in os.read(reader, 4096))
    relay.feed(lab.socket(), packets := [fresh(n) for n in range(150)])
    assert peer.take(150) == packets
    (warning,) = wait_until(lambda: json.loads(get(relay.http, "/healthz").body)["warnings"])
    assert "nothing is reading the log" in warning
    assert relay.stop() == 0
