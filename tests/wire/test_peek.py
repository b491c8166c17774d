from hypothesis import given
from hypothesis import strategies as st

from tests.kit import CANCEL, NOW, TEST, URGENT, alert, revoke
from warnrelay.wire import peek


@given(st.booleans(), st.booleans(), st.booleans())
def test_each_flag_is_read_apart_from_the_others(urgent, cancel, test):
    packet = alert(flags=URGENT * urgent | CANCEL * cancel | TEST * test)
    assert peek.is_alert(packet)
    assert peek.is_urgent(packet) == urgent
    assert peek.is_cancel(packet) == cancel
    assert peek.is_test(packet) == test


def test_an_advisory_is_no_alert():
    assert not peek.is_alert(revoke(2))


def test_fields_are_found_on_both_sides_of_the_tlvs():
    packet = alert(12, origin_key_id=34, hazard_name="Quake", replaces=(5, 6))
    assert peek.event_key(packet) == (34, 12)
    assert peek.timestamp_s(packet) == NOW
    assert peek.replaces(packet) == (5, 6)
