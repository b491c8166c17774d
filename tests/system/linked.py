"""Two real relays with default settings and no sync URL, on either side of a router. Needs root."""

import time
from contextlib import contextmanager

from tests.harness import registry_toml, wait_until
from tests.kit import ORIGIN, OTHER, URGENT, fresh, revoke
from tests.system.machines import Origin, Routed, firewall


class Linked(Routed):
    """Alerts enter at `sender`, on the near host, and should reach `receiver`, on the far one."""

    def __init__(self, lab, *, beyond=()):
        super().__init__(lab)
        self.origin = Origin(self.near)
        self.sender = _relay(lab, self.near, ["10.2.0.2"])
        self.receiver = _relay(lab, self.far, ["10.1.0.1", *beyond])
        wait_until(lambda: self.states() == ["up", "up"])

    def statuses(self):
        return [self.near.call(self.sender.status), self.far.call(self.receiver.status)]

    def states(self):
        return [status["peers"][0]["state"] for status in self.statuses()]

    def lose(self, percent):
        self.router.firewall("forward", f"numgen random mod 100 < {percent} drop")


@contextmanager
def pulled_cable(pair):
    pair.router.ip("link set net2 down")
    yield
    pair.router.ip("link set net2 up")


def silent_firewall(pair):
    return firewall(pair.router, "forward", "drop")


@contextmanager
def receiver_restart(pair):
    pair.receiver.kill()
    yield
    pair.far.start(pair.receiver)


@contextmanager
def sender_restart(pair):
    """It stops before it has got anything across."""
    with silent_firewall(pair):
        yield
        pair.sender.stop()
    pair.near.start(pair.sender)


OUTAGES = [pulled_cable, silent_firewall, receiver_restart, sender_restart]


def through_an_outage(pair, outage, seconds, alerts=20):
    """Returns the seconds from its end until all is across. It fails if that never happens."""
    pair.origin.send(fresh(5000, origin_key_id=8, key=OTHER))
    wait_until(lambda: _view(pair.far, pair.receiver) == ({7, 8}, {5000}))
    wanted = ({7}, set(range(alerts)))
    with outage(pair):
        pair.origin.send(revoke(2, 8), *(fresh(number) for number in range(alerts)))
        wait_until(lambda: _view(pair.near, pair.sender) == wanted)
        time.sleep(seconds)
    ended_at = time.monotonic()
    wait_until(lambda: _view(pair.far, pair.receiver) == wanted)
    return time.monotonic() - ended_at


def send_urgent(pair, count, per_s):
    """Returns when each was sent, by the wall clock."""
    sent_at = {}
    for number in range(count):
        packet = fresh(number, flags=URGENT)
        sent_at[packet] = time.time()
        pair.origin.send(packet)
        time.sleep(1 / per_s)
    return sent_at


def _relay(lab, host, peers):
    relay = lab.daemon([{"address": peer} for peer in peers], listen=["[::]"])
    relay.registry_file.write_text(registry_toml(1, k7=ORIGIN, k8=OTHER))
    return host.start(relay)


def _view(host, relay):
    """Its origins, and its alerts in force."""
    status = host.call(relay.status)
    origins = {origin["origin_key_id"] for origin in status["registry"]["origins"]}
    return origins, {alert["event_id"] for alert in status["alerts"]}
