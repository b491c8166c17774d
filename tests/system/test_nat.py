"""Real subscribers behind a real symmetric NAT."""

import time

from tests.harness import wait_until
from tests.kit import URGENT, fresh
from tests.system.machines import Origin, Routed

ROOM = {"max": 10}


class Home(Routed):
    """The client is on the near host, and its relay on the far one, which has no route back."""

    def __init__(self, lab, dialled="10.2.0.2", **settings):
        super().__init__(lab)
        self.router.masquerade("net2", forgets_after_s=30)
        self.far.ip("route del default", "addr add 10.2.0.3/24 dev net2")
        self.relay = self.far.relay(subscribers=ROOM)
        self.origin = Origin(self.far)
        peers = [{"address": dialled, "subscribe": True}]
        self.client = self.near.start(lab.client(peers, listen=[], **settings))
        wait_until(lambda: self.subscribers() == 1)

    def subscribers(self):
        return self.far.call(self.relay.status)["subscribers"]["count"]

    def fetched(self):
        return self.near.call(self.client.metric, "packets_repaired_total")


def test_an_alert_is_pushed_through_a_nat_that_forgets_in_30_seconds_after_70_quiet_ones(lab):
    home = Home(lab)
    time.sleep(70)
    home.origin.alert()
    assert home.client.heard(1) == [("alert", 1)]
    assert (home.subscribers(), home.fetched()) == (1, 0)  # one mapping, and no need to ask


def test_a_relay_that_is_dialled_on_its_second_address_pushes_from_that(lab):
    home = Home(lab, dialled="10.2.0.3")
    time.sleep(0.5)
    home.origin.alert()
    assert (home.client.heard(1), home.fetched()) == ([("alert", 1)], 0)


def test_a_subscriber_catches_up_when_its_nats_address_changes(lab):
    home = Home(lab, link={"subscribe_s": 2})
    home.router.ip("addr del 10.2.0.1/24 dev net2", "addr add 10.2.0.9/24 dev net2")
    home.origin.alert()
    assert home.client.heard(1) == [("alert", 1)]
    wait_until(lambda: home.subscribers() == 2)
    fetched = home.fetched()
    home.origin.alert()
    assert (home.client.heard(2)[1], home.fetched()) == (("alert", 2), fetched)


def test_with_a_second_relay_a_killed_one_leaves_no_gap(lab):
    home = Home(lab)
    second = home.far.relay(listen=["10.2.0.3:9300"], subscribers=ROOM)
    peers = [{"address": address, "subscribe": True} for address in ("10.2.0.2", "10.2.0.3:9300")]
    home.client.configure(peers)
    home.client.reload()
    wait_until(lambda: home.far.call(second.metric, "subscribers"))
    home.relay.kill()
    home.far.socket("10.2.0.3", 0).sendto(fresh(flags=URGENT), ("10.2.0.3", 9300))
    assert (home.client.heard(1), home.fetched()) == ([("alert", 1)], 0)
