from tests.kit import alert
from warnrelay.core.intake.early import WAIT_S, EarlyAlerts
from warnrelay.core.intake.lanes import Lane
from warnrelay.core.sender import Listed, Stranger

PEER = Lane(Listed("peer"))


def test_an_alert_returns_once_when_its_key_becomes_known():
    early = EarlyAlerts()
    early.hold(PEER, alert(), read_at=0)
    assert early.take_known({8}, now=1) == []
    assert early.take_known({7}, now=2) == [(PEER, alert())]
    assert early.take_known({7}, now=3) == []


def test_an_alert_waits_only_a_few_seconds():
    early = EarlyAlerts()
    early.hold(PEER, alert(), read_at=0)
    assert early.take_known({7}, now=WAIT_S + 1) == []


def test_a_flood_fills_a_bounded_space_and_crowds_out_no_other_peer():
    early, flooder, packets = EarlyAlerts(), Lane(Listed("flooder")), list(map(alert, range(300)))
    early.hold(PEER, packets[0], read_at=0)
    for number, packet in enumerate(packets):
        early.hold(flooder, packet, read_at=0)
        early.hold(Lane(Stranger(f"10.0.0.{number}")), packet, read_at=0)
    returned = early.take_known({7}, now=1)
    assert (PEER, packets[0]) in returned
    assert len(returned) == 1 + 64 + 128
