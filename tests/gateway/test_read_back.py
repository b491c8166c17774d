"""What a gateway does with the packets that it reads back: a twin's, its own, or a person's."""

from dataclasses import replace

import pytest

from tests.cap.desk import Desk
from tests.cap.kit import HERE, ONE_KIND, THERE, box, cap, converted, info, parameter, vtec, zones
from tests.kit import CANCEL, NOW, ORIGIN, URGENT
from warnrelay import wire
from warnrelay.gateway.warnings import absence, events
from warnrelay.gateway.warnings.absence import note_announced, note_deleted
from warnrelay.gateway.warnings.reconciler import LAG_S, OUT_AFTER_S
from warnrelay.wire.basis import Basis, Reason

END, HOUR = NOW + 20_000, 3600
VALLEY, WEST = box(40, 11, 41, 12), box(40, 11, 41, 11.5)


def edition(name, second=0, refs="", area=HERE, **fields):
    block = info(area, END, **({"event": f"Gale {name}"} | ONE_KIND | fields))
    return cap(name, block, sent=NOW + second, refs=refs)


def cancel(refs="a", area=HERE, second=9, **fields):
    block = info(area, **({"event": "Gale"} | ONE_KIND | fields))
    return cap("x", block, sent=NOW + second, refs=refs, msgType="Cancel")


A, B, C = edition("a"), edition("b", 1, "a"), edition("c", 2, "b")


def having_signed(*messages):
    desk = Desk()
    desk.planner.id_seed = b"twins"
    for data in messages:
        desk.issue(data)
    return desk


def unsigned(desk, data):
    """Have a gateway read a message, and stop just before it signs."""
    desk.archive.take(converted(data).to_hold(), NOW + 100)
    desk.planner.settle(NOW + 100)
    return desk


def by_hand(alert, **changes):
    return replace(alert, seq=alert.seq + 1, basis=b"", **changes)


def basis_of(alert):
    return Basis.read(alert.basis)


def name_of(data):
    return converted(data).to_hold().name


def test_an_older_packet_or_a_copy_changes_nothing():
    desk = having_signed(A, B)
    for twin in (having_signed(A), having_signed(A, B)):
        assert (desk.hear(twin).issue(), desk.standing()) == ([], ["Gale b"])


@pytest.mark.parametrize("seconds", [(1, 2), (2, 1)])
def test_of_two_versions_with_one_seq_the_later_message_is_signed_again(seconds):
    ours, theirs = (having_signed(A, edition(f"m{n}", n, "a")) for n in seconds)
    assert (ours.hear(theirs).issue(), ours.standing()) == ([(0, 2, False)], ["Gale m2"])


@pytest.mark.parametrize(
    ("ours", "theirs", "signed", "standing"),
    [
        (B, B, [], "Gale b"),
        (B, edition("c", 2, "a b"), [], "Gale c"),
        (edition("c", 2, "a b"), B, [(0, 2, False)], "Gale c"),
    ],
    ids=["the same", "a later one", "an earlier one"],
)
def test_an_unsigned_change_gives_way_unless_it_is_later(ours, theirs, signed, standing):
    desk = unsigned(having_signed(A), ours).hear(having_signed(A, theirs))
    assert (desk.issue(), desk.standing()) == (signed, [standing])


@pytest.mark.parametrize(("renewal", "signed"), [({}, [(0, 2, True)]), ({"severity": 1}, [])])
def test_an_unsigned_ending_with_no_message_outlasts_only_a_renewal(renewal, signed):
    desk = Desk()
    desk.poll(A, now=NOW)
    (first,) = desk.alerts
    desk.poll(now=NOW + 60)
    desk.feed.compare({}, float("-inf"), NOW + 400, NOW + 400)
    desk.planner.settle(NOW + 400)
    desk.hear(replace(first, seq=1, **renewal), now=NOW + 400)
    assert desk.issue(now=NOW + 400) == signed


@pytest.mark.parametrize("is_ours_later", [False, True])
def test_of_two_rival_packets_the_one_from_the_later_message_is_kept(is_ours_later):
    later, earlier = having_signed(A, edition("m2", 2, "a")), having_signed(A, B)
    ours, theirs = (later, earlier) if is_ours_later else (earlier, later)
    (event,) = ours.hear(theirs).events
    assert (event.draft.hazard_name, event.is_ours) == ("Gale m2", is_ours_later)


def test_a_rival_with_no_basis_loses_to_the_gateways_packet():
    desk = having_signed(A, B)
    desk.hear(replace(desk.alerts[0], basis=b"", hazard_name="Mine"))
    assert (desk.issue(), desk.standing()) == ([(0, 2, False)], ["Gale b"])


@pytest.mark.parametrize("is_ours_later", [False, True])
def test_an_ending_wins_over_its_rival_only_if_it_comes_from_the_later_message(is_ours_later):
    ours, theirs = having_signed(A, cancel(second=2 * is_ours_later)), having_signed(A, B)
    (event,) = ours.hear(theirs).events
    assert event.cancelled is is_ours_later


def test_an_edit_that_is_read_just_before_an_earlier_rival_comes_is_still_signed():
    desk = having_signed(A, edition("m2", 2, "a"))
    desk.archive.take(converted(edition("m2", 2, "a", event="Edited")).to_hold(), NOW + 100)
    desk.hear(having_signed(A, B))
    assert (desk.issue(), desk.standing()) == ([(0, 2, False)], ["Edited"])


def test_a_change_to_our_own_result_is_signed_after_a_twins_renewal():
    desk = having_signed(A)
    desk.hear(replace(desk.alerts[0], seq=1))
    assert desk.issue(edition("a", severity="Extreme")) == [(0, 2, False)]


def test_a_twins_different_result_from_the_same_update_is_left_alone():
    desk = having_signed(A).hear(having_signed(A, edition("b", 1, "a", severity="Extreme")))
    assert desk.issue(B) == []


def test_an_event_with_no_kind_is_not_escalated_because_its_signer_counts_levels_otherwise():
    warning = edition("a", event="Gale Warning")
    (alert,) = having_signed(warning).alerts
    older = replace(basis_of(alert), kind=b"", level=1).value()
    assert Desk().hear(replace(alert, basis=older)).issue(warning) == []


@pytest.mark.parametrize("has_lost_its_disk", [False, True])
def test_each_of_a_messages_events_ends_for_its_own_reason(has_lost_its_disk):
    bulletin = cap("a", *(info(one, END, **vtec("NEW", "HW.W")) for one in (HERE, THERE)))
    desk = having_signed(bulletin)
    if has_lost_its_disk:
        desk = Desk().hear(desk)
    endings = [info(HERE, **vtec("EXP", "HW.W")), info(THERE, **vtec("CAN", "HW.W"))]
    desk.issue(bulletin, cap("b", *endings, sent=NOW + 1))
    assert desk.reasons() == ["expired", "cancelled"]


def test_after_a_lost_disk_two_kinds_in_one_area_end_each_for_its_own_reason():
    def bulletin(name, second, wind, flood):
        kinds = {"Wind": vtec(wind, "HW.W"), "Flood": vtec(flood, "FL.W")}
        blocks = (info(HERE, END, event=event, **marks) for event, marks in kinds.items())
        return cap(name, *blocks, sent=NOW + second)

    desk = Desk().hear(having_signed(first := bulletin("a", 0, "NEW", "NEW")))
    desk.issue(first, bulletin("b", 1, "EXP", "CAN"))
    assert desk.reasons() == ["expired", "cancelled"]


def test_after_a_lost_disk_a_cancel_of_the_same_second_that_cites_nothing_ends_the_event():
    desk = Desk().hear(having_signed(A))
    desk.issue(A, cancel(refs="", second=0))
    assert desk.reasons() == ["cancelled"]


def test_a_gateway_that_is_behind_signs_nothing_when_the_messages_that_it_lacked_come():
    desk = having_signed(A).hear(having_signed(A, B, C))
    assert [desk.issue(), desk.issue(B), desk.issue(C)] == [[], [], []]
    assert desk.issue(edition("d", 3, "c")) == [(0, 3, False)]


def test_a_gateway_that_is_behind_does_not_end_what_a_twin_has_updated():
    desk = Desk()
    desk.planner.id_seed = b"twins"
    desk.poll(A, now=NOW)
    desk.hear(having_signed(A, B))
    assert [desk.poll(now=NOW + later) for later in (200, 600)] == [[], []]


@pytest.mark.parametrize(("end", "signed"), [(END, []), (END + 1, [(0, 2, False)])])
def test_a_gateway_that_is_behind_signs_an_edit_only_if_it_makes_the_warning_last_longer(
    end, signed
):
    whole = edition("a", area=VALLEY)
    desk = having_signed(whole).hear(having_signed(whole, cancel(area=WEST)))
    assert desk.issue() == []
    assert desk.issue(cap("a", info(VALLEY, end, event="Edited", **ONE_KIND))) == signed


def test_both_halves_of_a_warning_name_the_cancel_that_split_it():
    whole, middle = edition("a", area=box(40, 11, 41, 21)), cancel(area=box(40, 12, 41, 20))
    halves = having_signed(whole, middle).alerts
    assert [basis_of(one).newest for one in halves] == [name_of(middle)] * 2


def test_a_duplicate_of_an_earlier_message_ends_and_the_current_event_is_not_signed_again():
    desk, (first,) = having_signed(A, B), having_signed(A).alerts
    assert desk.hear(replace(first, event_id=5)).issue() == [(1, 1, True)]
    assert (desk.reasons(), desk.standing()) == (["continued"], ["Gale b"])


def test_a_later_message_updates_an_event_whose_own_message_is_missing():
    desk = Desk().hear(having_signed(A))
    assert (desk.issue(B), desk.standing()) == ([(0, 1, False)], ["Gale b"])


def test_an_update_that_cites_the_events_message_is_later_whatever_its_time():
    desk = Desk().hear(having_signed(A))
    assert desk.issue(edition("b", -60, "a")) == [(0, 1, False)]


@pytest.mark.parametrize(("second", "reasons"), [(0, []), (1, ["cancelled"])])
def test_only_a_later_ending_of_its_vtec_event_ends_an_event_whose_message_is_missing(
    second, reasons
):
    desk = Desk().hear(having_signed(edition("a", **vtec("NEW", "HW.W"))))
    desk.issue(edition("x", second, **vtec("CAN", "HW.W")))
    assert desk.reasons() == reasons


@pytest.mark.parametrize(
    ("fields", "reasons"),
    [({}, ["cancelled"]), (parameter("awareness_type", "1"), [])],
    ids=["of its kind", "of another"],
)
def test_a_cancel_of_the_first_message_ends_a_missing_update_of_its_kind(fields, reasons):
    desk = Desk().hear(having_signed(A, B))
    desk.issue(cancel(**fields))
    assert desk.reasons() == reasons


def test_an_update_of_the_first_message_spares_a_missing_update_of_another_kind():
    desk = Desk().hear(having_signed(A, B))
    desk.issue(edition("c", 2, "a", event="Flood", **parameter("awareness_type", "1")))
    assert desk.standing() == ["Flood", "Gale b"]


@pytest.mark.parametrize(
    ("later", "events_left"),
    [
        (cancel(area=box(39, 10, 42, 13)), []),
        (cancel(area=box(40, 11, 41, 11.9)), ["Gale a"]),
        (cancel(area=zones(1)), ["Gale a"]),
        (edition("b", 1, "a", box(40, 11.1, 41, 12.1)), ["Gale b"]),
        (edition("b", 1, "a", box(40, 11, 41, 11.9)), ["Gale a", "Gale b"]),
        (edition("b", 1, "a", box(40, 11.5, 41, 12.5)), ["Gale a", "Gale b"]),
        (edition("b", 1, "a", zones(1)), ["Gale a", "Gale b"]),
        (edition("b", 1, "a", box(40, 11.1, 41, 12.1), responseType="AllClear"), ["Gale a"]),
    ],
    ids=["all", "most", "unknown", "redrawn", "a part", "half", "unplaced", "mostly clear"],
)
def test_an_event_whose_message_is_missing_is_superseded_only_whole(later, events_left):
    desk = Desk().hear(having_signed(edition("a", area=VALLEY)))
    desk.issue(later)
    assert desk.standing() == events_left


def test_after_a_lost_disk_each_of_a_messages_warnings_keeps_its_own_event():
    places = [HERE, THERE, "<circle>10,10 10</circle>"]
    bulletin = cap("a", *(info(one, END) for one in places))
    before = having_signed(bulletin)
    desk = Desk().hear(before)
    assert desk.issue(bulletin) == []
    assert {one.details for one in desk.events} == {one.details for one in before.events}
    desk.issue(cap("x", info(THERE), refs="a", msgType="Cancel", sent=NOW + 1))
    assert [(one.flags & CANCEL, one.epicenter_lat) for one in desk.alerts] == [(CANCEL, 43e7)]


@pytest.mark.parametrize("is_changed", [False, True])
def test_details_are_kept_only_while_the_twins_packet_names_them(is_changed):
    desk = having_signed(A)
    (event,) = desk.events
    held = event.details
    desk.hear(having_signed(A, B) if is_changed else replace(desk.alerts[0], seq=1))
    assert event.details == (b"" if is_changed else held)


def test_a_persons_update_stands_until_a_later_message():
    desk = having_signed(A)
    desk.hear(by_hand(desk.alerts[0], hazard_name="Mine"))
    assert (desk.issue(A), desk.standing()) == ([], ["Mine"])
    assert (desk.issue(B), desk.standing()) == ([(0, 2, False)], ["Gale b"])


def test_a_persons_cancel_overrules_a_change_that_is_not_yet_signed():
    desk = having_signed(A)
    ending = by_hand(desk.alerts[0], flags=desk.alerts[0].flags | CANCEL)
    unsigned(desk, B).hear(ending)
    assert (desk.issue(), desk.standing()) == ([], [])


def test_a_person_may_cancel_one_of_a_messages_warnings_without_repeating_it():
    desk = Desk()
    desk.poll(listed := cap("a", info(HERE, END), info(THERE, END)), now=NOW)
    first = desk.alerts[0]
    desk.hear(by_hand(first, flags=first.flags | CANCEL, epicenter_lat=0, hazard_name="Over"))
    assert [desk.poll(listed, now=NOW + later) for later in (200, 400)] == [[], []]


def test_a_persons_cancel_stands_though_the_agencys_messages_reference_each_other():
    circular = edition("a", 0, "x", VALLEY), cancel(area=WEST)
    desk = having_signed(*circular)
    desk.hear(by_hand(desk.alerts[0], flags=desk.alerts[0].flags | CANCEL))
    assert (desk.issue(), desk.standing()) == ([], [])


@pytest.mark.parametrize("has_a_basis", [False, True])
def test_an_event_that_a_person_replaces_is_not_started_again(has_a_basis):
    desk = Desk()
    desk.poll(A, now=NOW)
    (first,) = desk.alerts
    basis = replace(basis_of(first), is_by_hand=True).value() if has_a_basis else b""
    desk.hear(replace(first, event_id=5, replaces=(first.event_id,), basis=basis))
    desk.hear(replace(first, event_id=6, replaces=(5,), basis=b""))
    assert [desk.poll(A, now=NOW + later) for later in (200, 400)] == [[], []]


def test_a_replaced_event_names_the_message_that_replaced_it_even_if_it_is_read_back_last():
    watch, warning = edition("a", event="Gale Watch"), edition("b", 1, "a", event="Gale Warning")
    twin = having_signed(watch)
    (first,) = twin.alerts
    twin.issue(warning)
    desk = Desk().hear(twin)
    desk.planner.forget(NOW + 100)
    replaced = desk.hear(first).events.by_id[first.event_id]
    assert (replaced.is_replaced, replaced.basis.newest) == (True, name_of(warning))
    assert (replaced.basis.reason, desk.issue(watch)) == (Reason.CONTINUED, [])


def test_a_twins_ending_is_overruled_by_a_feed_that_lists_the_warning_a_minute_later():
    desk, ended_s = Desk(), NOW + 100
    desk.planner.id_seed = b"twins"
    desk.poll(A, now=NOW)
    (first,) = desk.alerts
    unlisted = replace(basis_of(first), reason=Reason.UNLISTED).value()
    desk.hear(
        replace(first, seq=1, flags=first.flags | CANCEL, timestamp_s=ended_s, basis=unlisted)
    )
    assert desk.poll(A, now=ended_s + LAG_S - 2) == []
    assert desk.poll(A, now=ended_s + LAG_S) == [(1, 0, False)]


def test_a_warning_that_overrules_an_ending_names_that_endings_message():
    desk = having_signed(A).hear(having_signed(A, ending := cancel()))
    desk.issue(ending)
    desk.issue(cancel(area=THERE))  # the agency has edited it
    desk.poll(A, now=NOW + 200)
    (again,) = desk.alerts
    assert (again.seq, basis_of(again).newest) == (0, name_of(ending))


def test_a_twins_ending_of_one_warning_does_not_hold_back_another_of_its_message():
    both = cap("a", info(HERE, END), info(THERE, END))
    first = having_signed(both).alerts[0]
    desk = Desk().hear(replace(first, seq=1, flags=first.flags | CANCEL))
    assert desk.issue(both) == [(1, 0, False)]


def test_a_push_does_not_revive_what_a_complete_feed_has_dropped():
    desk = Desk()
    for later, listed in [(0, [A]), (60, []), (400, [])]:
        desk.poll(*listed, now=NOW + later)
    note_announced(desk.archive, "1", list(desk.archive.messages), NOW + 500)
    assert desk.issue(now=NOW + 500) == []


def test_a_deletion_ends_only_what_its_id_announced_before_it(monkeypatch):
    desk = having_signed(A, edition("other", area=THERE))
    first, second = desk.archive.messages
    note_announced(desk.archive, "1", [first], 10)
    note_announced(desk.archive, "2", [second], 10)
    assert [note_deleted(desk.archive, "1", at) for at in (9, 10)] == [0, 1]
    monkeypatch.setattr(absence, "MAX_ANNOUNCEMENTS", 1)
    note_announced(desk.archive, "3", [second], 11)
    assert note_deleted(desk.archive, "2", 12) == 0
    assert list(desk.archive.messages[second].announced_as) == ["2"]


def test_a_deletion_finds_a_message_that_was_converted_again_but_not_a_forgotten_one():
    desk = having_signed(A, edition("other", area=THERE))
    first, second = desk.archive.messages
    note_announced(desk.archive, "1", [first, second], 10)
    desk.issue(edition("a", headline="Edited"))
    desk.archive.forget(desk.archive.messages[second], NOW, is_barred=False)
    assert note_deleted(desk.archive, "1", 11) == 1
    assert desk.archive.messages[first].is_withdrawn
    assert desk.archive.announced_as("1") == []


def test_what_is_long_over_or_beyond_the_limit_is_not_read_back(monkeypatch):
    (alert,) = having_signed(A).alerts
    assert not Desk().hear(alert, now=END + HOUR + 1).events.by_id
    assert Desk().hear(alert, now=END + HOUR).events.by_id
    monkeypatch.setattr(events, "MAX_EVENTS", 1)
    assert len(Desk().hear(alert, replace(alert, event_id=5)).events.by_id) == 1


def test_near_the_limit_ended_events_without_a_message_are_forgotten_first(monkeypatch):
    desk = having_signed(A)
    (ours,) = desk.alerts
    persons = [replace(ours, event_id=number, basis=b"") for number in range(1, 10)]
    desk.hear(*persons, replace(persons[4], seq=1, flags=ours.flags | CANCEL))
    monkeypatch.setattr(events, "MAX_EVENTS", 10)
    desk.planner.forget(NOW + 100)
    assert set(desk.ids) - set(desk.events.by_id) == {5}
    monkeypatch.setattr(events, "MAX_EVENTS", 1)
    desk.planner.forget(NOW + 100)
    assert list(desk.events.by_id) == [ours.event_id]


@pytest.mark.parametrize("is_by_hand", [False, True])
def test_a_twins_alert_turns_urgent_an_hour_before_its_onset_but_a_persons_does_not(is_by_hand):
    onset_s = NOW + 2 * HOUR
    (alert,) = having_signed(A).alerts
    basis = replace(basis_of(alert), is_by_hand=is_by_hand).value()
    desk = Desk().hear(replace(alert, urgency=wire.Urgency.IMMEDIATE, onset_s=onset_s, basis=basis))
    assert desk.issue(now=onset_s - HOUR - 1) == []
    desk.issue(now=onset_s - HOUR)
    assert [one.flags & URGENT for one in desk.alerts] == [URGENT] * (not is_by_hand)


@pytest.mark.parametrize("signer", ["we", "a twin"])
def test_the_old_keys_event_ends_five_seconds_after_the_new_keys_is_signed(signer):
    desk, signed_s = Desk(), NOW + 100
    (old,) = having_signed(A).alerts
    desk.planner.key_taken_s = NOW
    desk.planner.adopt(wire.encode(old, ORIGIN), desk.planner.previous, NOW + 100)
    if signer == "a twin":  # whose clock is ahead
        desk.hear(replace(old, event_id=5, timestamp_s=signed_s + 60))
    desk.issue(A)
    (event,) = desk.planner.previous
    desk.issue(now=signed_s + OUT_AFTER_S - 2)
    assert not event.cancelled
    desk.issue(now=signed_s + OUT_AFTER_S)
    assert (event.cancelled, event.basis.reason) == (True, Reason.NEW_KEY)


def with_a_new_key(*old_alerts):
    desk = Desk()
    desk.planner.key_taken_s = NOW
    for alert in old_alerts:
        desk.planner.adopt(wire.encode(alert, ORIGIN), desk.planner.previous, NOW + 100)
    return desk


def test_the_old_keys_event_stays_until_the_gateway_has_read_as_far_as_its_signer():
    whole, partial = edition("a", area=VALLEY), cancel(area=WEST)
    desk = with_a_new_key(*having_signed(whole, partial).alerts)
    (event,) = desk.planner.previous
    desk.issue(whole)
    desk.archive.note_changed(event.names)
    desk.issue(now=NOW + 200)
    assert not event.cancelled
    desk.issue(partial, now=NOW + 300)
    desk.issue(now=NOW + 300 + OUT_AFTER_S)
    assert (event.cancelled, event.basis.reason) == (True, Reason.NEW_KEY)


def test_the_old_keys_event_for_a_place_that_is_called_off_is_not_said_to_go_on():
    both = cap("a", info(HERE, END), info(THERE, END))
    desk = with_a_new_key(*having_signed(both).alerts)
    desk.issue(both, cap("x", info(THERE), refs="a", msgType="Cancel", sent=NOW + 1))
    desk.issue(now=NOW + 100 + OUT_AFTER_S)
    ended = {one.draft.epicenter_lat: one.basis.reason for one in desk.planner.previous}
    assert ended == {35e7: Reason.NEW_KEY, 43e7: Reason.CANCELLED}
