"""What a gateway holds follows what is in force, and forgetting changes no warning."""

import pytest

from tests.cap.desk import Desk
from tests.cap.kit import HERE, THERE, cap, converted, holds, info
from tests.kit import NOW
from warnrelay.gateway.warnings import archive, retention

HOUR, DAY = 3600, 86_400
FAR_OFF = NOW + 30 * DAY
FLOOD = info(HERE, FAR_OFF, event="Flood")
ALERT = cap("a", FLOOD)


def cancel(sent, area=HERE):
    return cap("c", info(area, event="Flood"), sent=sent, refs="a", msgType="Cancel")


def is_held(desk, data):
    return converted(data).to_hold().id in desk.archive.messages


def tidy(desk, now):
    desk.planner.forget(now)
    return desk.issue(now=now)


def wait(desk, start, end, step=HOUR, clock_error=0):
    """Let time pass, which the gateway is sure of only because other messages come."""
    for now in range(start + step, end + 1, step):
        routine = cap(f"r{now}", info(THERE, now + 60, event=f"Routine {now}"), sent=now)
        desk.issue(routine, now=now + clock_error)
        tidy(desk, now + clock_error)


HABITS = {  # the identifier of an hour's message, and those that it cites
    "cites the last": lambda hour: (f"m{hour}", [hour - 1]),
    "cites the first": lambda hour: (f"m{hour}", [0]),
    "cites all": lambda hour: (f"m{hour}", range(hour)),
    "reuses its identifier": lambda _: ("m0", []),
    "reuses and cites its identifier": lambda _: ("m0", [0]),
}


@pytest.mark.parametrize("habit", HABITS)
def test_what_is_held_after_days_of_hourly_updates_is_bounded(habit, monkeypatch):
    monkeypatch.setattr(archive, "REMEMBERED_S", DAY)
    desk = Desk()
    for hour in range(72):
        now = NOW + hour * HOUR
        identifier, cited = HABITS[habit](hour)
        refs = " ".join(f"m{one}" for one in cited) if hour else ""
        desk.issue(cap(identifier, info(HERE, now + 2 * DAY), sent=now, refs=refs), now=now)
        tidy(desk, now)
    assert len(desk.in_force(now)) == len(desk.ids) == 1
    assert len(desk.archive.messages) <= 3
    assert len(desk.archive.traces) <= 26
    assert all(len(one.ancestors) <= 2 for one in desk.archive.messages.values())


def test_events_and_messages_go_once_they_have_expired():
    desk = Desk()
    wait(desk, NOW, NOW + 2 * DAY)
    assert len(desk.ids) == 48
    assert len(desk.archive.messages) <= 4
    assert len(desk.events.by_id) <= 4


@pytest.fixture
def after_a_cancelled_alert(tmp_path):
    desk = Desk()
    desk.issue(ALERT)
    desk.issue(cancel(NOW + 200), now=NOW + 200)
    wait(desk, NOW, NOW + 2 * DAY, step=4 * HOUR)
    assert not is_held(desk, ALERT)
    assert not is_held(desk, cancel(NOW + 200))
    return desk.save(tmp_path / "db").load(tmp_path / "db")


def test_a_forgotten_superseded_message_does_not_come_back(after_a_cancelled_alert):
    desk = after_a_cancelled_alert
    assert desk.issue(ALERT, now=NOW + 2 * DAY) == []
    assert not is_held(desk, ALERT)


def test_a_forgotten_message_comes_back_if_a_complete_feed_lists_it(after_a_cancelled_alert):
    desk = after_a_cancelled_alert
    desk.poll(ALERT, now=NOW + 2 * DAY)
    assert "Flood" in desk.standing(NOW + 2 * DAY)


def test_a_remainder_outlives_the_cancel_that_shrank_it(tmp_path):
    desk, later = Desk(), NOW + 2 * DAY
    both, partial = cap("a", info([HERE, THERE], FAR_OFF, event="Flood")), cancel(NOW + 200, THERE)
    desk.issue(both)
    desk.issue(partial, now=NOW + 200)
    wait(desk, NOW, later, step=4 * HOUR)
    assert not is_held(desk, partial)
    desk.save(tmp_path / "db").load(tmp_path / "db")
    assert desk.issue(both, now=later) == []
    (left,) = desk.in_force(later + 100)
    assert holds(left, 35, 139)
    assert not holds(left, 43, 141)


@pytest.mark.parametrize("late_s", [6 * HOUR, DAY - 600])
def test_an_ending_that_comes_hours_before_its_alert_still_ends_it(late_s):
    desk, arrives = Desk(), NOW + late_s
    desk.issue(cancel(NOW + 1), now=NOW + 1)
    wait(desk, NOW, arrives, step=2 * HOUR)
    desk.issue(ALERT, now=arrives)
    wait(desk, arrives, arrives + 3 * HOUR, step=900)
    assert "Flood" not in [one.hazard_name for one in desk.newest.values()]
    assert not is_held(desk, ALERT)


def test_an_ending_is_kept_past_its_day_for_an_alert_that_has_only_just_come():
    desk, late_s = Desk(), NOW + DAY + 200
    desk.issue(cancel(NOW + 1))
    desk.issue(cap("tick", info(THERE, event="Tick"), sent=late_s), ALERT, now=late_s)
    desk.archive.note_changed([held(desk, ALERT).name])
    assert (desk.issue(now=late_s + 60), desk.standing(late_s + 60)) == ([], ["Tick"])


def test_at_the_limit_ended_messages_go_first_and_nothing_ends(monkeypatch):
    desk = Desk()
    older = cap("older", info(THERE, FAR_OFF, event="Older"), sent=NOW - 100)
    desk.issue(older, ALERT, cap("b", FLOOD, sent=NOW + 1, refs="a"))
    monkeypatch.setattr(archive, "MAX_BYTES", desk.archive.size - 1)
    new = [cap(f"n{one}", info(event=f"New {one}"), sent=NOW + 2 + one) for one in range(5)]
    desk.issue(new[0])
    assert (is_held(desk, ALERT), is_held(desk, older), desk.archive.evicted) == (False, True, 0)
    for one in new[1:]:
        desk.issue(one)
    tidy(desk, NOW + 200)
    assert not is_held(desk, older)
    assert len(desk.archive.messages) < len(new)
    assert desk.archive.evicted == 2 + len(new) - len(desk.archive.messages)
    assert desk.standing() == ["Flood", *(f"New {one}" for one in range(5)), "Older"]
    assert desk.reasons() == []


@pytest.mark.parametrize("error_s", [400 * DAY, -400 * DAY], ids=["ahead", "behind"])
def test_a_wrong_clock_forgets_nothing_that_matters(error_s):
    desk, now = Desk(), NOW + 5 * HOUR
    superseded = cap("x", info(THERE, FAR_OFF, event="Old"))
    between = cap("y", info(THERE, FAR_OFF, event="Old"), sent=NOW + 1, refs="x")
    update = cap("z", info(THERE, FAR_OFF, event="Gale"), sent=NOW + 2, refs="y")
    desk.issue(superseded, between, update, cancel(NOW + 1))
    wait(desk, NOW, now - HOUR)
    assert not is_held(desk, superseded)
    for minute in range(3):
        tidy(desk, now + error_s + 60 * minute)
    tidy(desk, now)
    desk.issue(superseded, ALERT, now=now)
    assert desk.standing(now) == ["Gale"]
    assert is_held(desk, update)
    assert [one.hazard_name for one in desk.newest.values()].count("Gale") == 1


def test_traces_are_still_dropped_after_the_clock_has_been_ahead(monkeypatch):
    monkeypatch.setattr(archive, "REMEMBERED_S", 4 * HOUR)
    desk = Desk()
    wait(desk, NOW, NOW + 3 * HOUR)
    wait(desk, NOW + 3 * HOUR, NOW + 6 * HOUR, clock_error=400 * DAY)
    wait(desk, NOW + 6 * HOUR, NOW + 2 * DAY)
    assert len(desk.archive.traces) <= 10


def held(desk, data):
    return desk.archive.messages[converted(data).to_hold().id]


def an_hour_on(desk):
    """Have every message settled, as the next update of its family would."""
    now = NOW + 100 + HOUR
    desk.issue(cap("tick", info(THERE, event="Tick"), sent=now), now=now)
    desk.archive.note_changed(one.name for one in desk.archive.messages.values())
    desk.archive.unsaved.clear()
    desk.issue(now=now)
    return now


def test_a_message_is_settled_after_an_hour_and_stored_again_only_then():
    desk = Desk()
    desk.issue(ALERT)
    now = an_hour_on(desk)
    assert (held(desk, ALERT).is_settled, desk.archive.unsaved) == (True, {held(desk, ALERT).id})
    assert (held(desk, ALERT).left, list(retention.overdue(desk.archive, now))) == ({}, [])


@pytest.mark.parametrize(
    ("cancelled", "converted_again", "latitudes"),
    [
        ([THERE], [HERE, THERE], [35]),
        ([HERE, THERE], ["<circle>10,10 10</circle>"], []),
        ([THERE], [HERE, "<circle>10,10 10</circle>"], [10, 35]),
    ],
    ids=["in part", "whole", "with a new area"],
)
def test_converting_a_message_again_does_not_undo_a_forgotten_cancel(
    cancelled, converted_again, latitudes
):
    desk, ending = Desk(), cancel(NOW + 1, cancelled)
    desk.issue(cap("a", info([HERE, THERE], FAR_OFF, event="Flood")), ending)
    now = an_hour_on(desk)
    desk.archive.forget(held(desk, ending), now, is_barred=True)
    again = cap("a", info(converted_again, FAR_OFF, event="Flood", headline="Edited"))
    desk.issue(again, now=now)
    floods = [one for one in desk.in_force(now) if one.hazard_name == "Flood"]
    assert sorted(round(one.epicenter_lat / 1e7) for one in floods) == latitudes


def test_a_listed_message_that_was_cancelled_whole_stays_so_when_it_gets_another_area():
    desk, ending = Desk(), cancel(NOW + 1)
    desk.poll(ALERT, ending, now=NOW + 100)
    now = an_hour_on(desk)
    desk.archive.forget(held(desk, ending), now, is_barred=True)
    desk.poll(cap("a", info(THERE, FAR_OFF, event="Flood")), now=now)
    assert desk.standing(now) == ["Tick"]


def test_what_a_settled_cancel_left_ends_when_its_message_is_edited_to_no_warning():
    desk = Desk()
    desk.issue(cap("a", info([HERE, THERE], FAR_OFF, event="Flood")), cancel(NOW + 1, THERE))
    now = an_hour_on(desk)
    none = info([HERE, THERE], FAR_OFF, event="Flood", severity="Minor", certainty="Unlikely")
    desk.issue(cap("a", none), now=now)
    assert desk.standing(now) == ["Tick"]


def test_a_guessed_successor_can_be_taken_back_even_after_an_hour():
    desk, successor = (
        Desk(),
        cap("b", info(HERE, FAR_OFF, event="Flood", headline="B"), sent=NOW + 1),
    )
    desk.poll(ALERT, now=NOW)
    desk.poll(successor, now=NOW + 60)
    now = an_hour_on(desk)
    desk.poll(ALERT, successor, now=now)
    assert desk.standing(now).count("Flood") == 2


def test_a_settled_cancel_applies_to_a_message_that_is_converted_again_with_another_area():
    desk = Desk()
    desk.issue(ALERT, cancel(NOW + 1, THERE))
    now = an_hour_on(desk)
    desk.issue(cap("a", info(THERE, FAR_OFF, event="Flood")), now=now)
    assert desk.standing(now) == ["Tick"]


def test_an_expired_message_is_kept_while_a_complete_feed_lists_it():
    desk, short = Desk(), cap("a", info(HERE, NOW + 200))
    desk.poll(short, now=NOW)
    wait(desk, NOW, NOW + 4 * HOUR)
    assert is_held(desk, short)


def test_a_message_with_no_end_is_held_for_as_long_as_it_lasts_after_its_last_listing():
    desk = Desk()
    for now in (NOW, NOW + 11 * HOUR):
        desk.poll(cap("a"), now=now)
    wait(desk, now, now + 4 * HOUR, step=2 * HOUR)
    assert not held(desk, cap("a")).ended_s


def test_an_all_clear_is_kept_for_a_day_in_case_its_warning_comes_late():
    over = cap("b", info(HERE, NOW + 200, event="Flood", responseType="AllClear"), refs="a")
    desk = Desk()
    desk.issue(over)
    wait(desk, NOW, NOW + 6 * HOUR, step=2 * HOUR)
    assert is_held(desk, over)


def test_a_superseded_message_is_kept_while_the_one_that_stands_cites_it():
    desk = Desk()
    desk.issue(ALERT, cap("b", FLOOD, refs="a", sent=NOW + 1))
    wait(desk, NOW, NOW + 4 * HOUR, step=2 * HOUR)
    assert list(retention.overdue(desk.archive, NOW + 4 * HOUR)) == []
    an_hour_on(desk)
    assert is_held(desk, ALERT)


def test_an_ancestor_that_comes_after_its_descendants_are_forgotten_is_still_superseded():
    desk = Desk()
    desk.issue(*(cap(new, FLOOD, refs=old, sent=NOW + 1) for old, new in ("ab", "bc", "cd")))
    wait(desk, NOW, NOW + 4 * HOUR, step=2 * HOUR)
    assert not is_held(desk, cap("b", FLOOD, refs="a", sent=NOW + 1))
    desk.issue(cap("a", info(HERE, FAR_OFF, event="Flood", headline="First")), now=NOW + 4 * HOUR)
    assert desk.standing(NOW + 4 * HOUR).count("Flood") == 1


def test_a_family_that_changes_while_it_is_worked_out_is_not_tidied():
    desk = Desk()
    desk.archive.take(first := converted(ALERT).to_hold(), NOW - 2 * HOUR)
    (result,) = desk.planner.derive(desk.planner.changed_families(NOW))
    desk.archive.take(converted(cap("a", info(THERE))).to_hold(), NOW)
    desk.planner.reconcile(result, NOW)
    assert not first.is_settled


def test_a_trace_is_of_the_latest_edition_and_the_oldest_traces_go_at_the_limit(monkeypatch):
    monkeypatch.setattr(archive, "MAX_FORGOTTEN", 2)
    kept = archive.Archive()
    editions = [
        converted(cap(name, sent=NOW + at)).to_hold()
        for name, at in zip("aabc", (1, 0, 0, 0), strict=True)
    ]
    for one in editions:
        kept.take(one, NOW)
    first, older, second, third = editions
    assert [kept.has_read(first.name, NOW + at) for at in (1, 2)] == [True, False]
    kept.forget(first, NOW, is_barred=True)
    assert kept.holds(first.name)
    for one in (older, second):
        kept.forget(one, NOW, is_barred=True)
    assert kept.has_read(first.name, NOW + 1)
    kept.forget(third, NOW, is_barred=True)
    assert (list(kept.traces), kept.size, kept._by_link) == ([second.name, third.name], 0, {})


def test_a_warning_that_is_long_over_starts_no_event():
    desk = Desk()
    desk.issue(cap("a", info(HERE, NOW + 60)), cap("b", sent=NOW + 2 * HOUR), now=NOW + 2 * HOUR)
    assert len(desk.events.by_id) == 1
