"""What a node says of rivals, and of being cut off."""

import random

from tests.core.site import RELAY, SLOW_PEER, Network, Site
from tests.kit import NOW, URGENT, alert
from warnrelay.core.health import SHOWN_S

DAY = 86_400


def test_a_rival_is_named_for_as_long_as_nodes_may_differ():
    net = Network(random.Random(1))
    site = Site(net, "relay")
    for severity in (1, 4):
        site.receive(None, alert(severity=severity, expiry_s=NOW + DAY))
    net.skip(2 * SHOWN_S)
    assert len(site.warnings()) == 1
    site.receive(None, alert(1, 1, timestamp_s=int(net.time)))
    assert site.warnings() == []


def test_two_relays_that_follow_each_other_do_not_stay_cut_off_after_an_outage():
    net = Network(random.Random(1))
    sites = [Site(net, "a", {"b": RELAY}), Site(net, "b", {"a": RELAY})]
    net.run(30)
    net.cut = {"a"}
    net.run(120)
    net.cut = set()
    net.run(180)
    assert [site.warnings() for site in sites] == [[], []]


def test_a_9600_baud_peer_that_returns_has_the_urgent_alert_first_and_within_seconds():
    net = Network(random.Random(1))
    relay, peer = Site(net, "relay", {"peer": SLOW_PEER}), Site(net, "peer", {"relay": SLOW_PEER})
    net.run(10)
    net.cut = {"peer"}
    for number in range(101):
        relay.receive(None, alert(number, flags=URGENT * (number == 0), expiry_s=NOW + DAY))
    net.run(700)
    net.cut = set()
    net.run(10)
    assert peer.hears()[0] == ("alert", 0)
