"""To a person, a gateway's events that come from the same messages are one warning."""

import pytest

from tests.core.node import CoreNode
from tests.kit import CANCEL, NOW, ORIGIN, OTHER, TEST, alert, base, document, new, revoke
from warnrelay.core.geo import Location
from warnrelay.delivery.telling.filter import Filter
from warnrelay.delivery.telling.news import MAX_NAMED, MAX_SEARCHED
from warnrelay.wire import Response, Severity
from warnrelay.wire.basis import NAME_BYTES, Basis, Mark, Reason

HOUR = 3600
HERE = Location(35, 139)
WARNING = {
    "severity": Severity.SEVERE,
    "expiry_s": NOW + 10 * HOUR,
    "at": (35, 139),
    "radius_10m": 5000,
}
NEW_KEY = {"origin_key_id": 8, "key": OTHER}
ELSEWHERE = {"at": (40, 139)}
WIDER = {"radius_10m": 9000}
MILDER = {"severity": Severity.MINOR}
ALL_CLEAR = {"response": Response.ALL_CLEAR}
WATCH, WARNED = 2, 4  # an agency's levels
ALARM = [("alert", "alarm")]
NOT_CALLED_OFF = [Reason.EXPIRED, Reason.UNLISTED, Reason.BELOW_THRESHOLD]


def issued(
    event_id,
    seq=0,
    *,
    message=0,
    topic=b"flood",
    level=0,
    reason=Reason.CANCELLED,
    is_by_hand=False,
    kind=b"",
    marks=0,
    **fields,
):
    """From the agency's message of that number, on that topic."""
    name = b"%s%d" % (topic, message)
    basis = Basis(
        newest=name.ljust(NAME_BYTES),
        sent_s=NOW + message,
        source=name.ljust(NAME_BYTES),
        level=level,
        reason=reason,
        is_by_hand=is_by_hand,
        kind=kind,
        marks=marks,
        related=(topic.ljust(NAME_BYTES),),
    )
    return alert(event_id, seq, basis=basis.value(), **WARNING | fields)


def cancelled(event_id, seq=1, **fields):
    return issued(event_id, seq, flags=CANCEL, **fields)


class Home(CoreNode):
    """`messages` has all that its phone has shown."""

    def __init__(self, *packets, location=HERE, **settings):
        super().__init__(Filter(tests=True, is_for_people=True), location=location, **settings)
        self.messages = []
        self.see(new(2, 8)).reads(*packets)

    def reads(self, *packets):
        """Each message and its loudness, when it is delivered before the next packet comes."""
        found = self._take()
        for packet in packets:
            found += self.see(packet)._take()
        return found

    def reads_in_the_end(self, *packets):
        return self.reads(*packets) + self.wait(4).reads()

    @property
    def notifications(self):
        return len({message["thread"] for message in self.messages})

    def _take(self):
        messages = self.notices()
        self.messages += messages
        return [
            (one.get("ending", one["notice"]), "alarm" if one["alarm"] else one["loudness"])
            for one in messages
        ]


@pytest.mark.parametrize("signer", [{}, NEW_KEY], ids=["twin", "new key"])
def test_a_duplicate_makes_no_second_message(signer):
    assert Home().reads(issued(1), issued(2, **signer)) == ALARM


def test_a_program_gets_a_duplicate_with_no_alarm():
    notices = CoreNode().see(issued(1), issued(2)).notices()
    assert [(one["event_id"], one["alarm"]) for one in notices] == [(1, True), (2, False)]


def test_a_duplicate_is_known_for_one_after_a_restart(tmp_path):
    assert Home(issued(1), folder=tmp_path).restart().reads(issued(2)) == []


def test_a_warning_keeps_its_notification_after_a_restart_without_its_first_event(tmp_path):
    later_s = NOW + 2 * 86_400
    home = Home(issued(1), issued(2, expiry_s=later_s + HOUR), folder=tmp_path)
    assert home.wait(10 * HOUR).reads() + home.wait(later_s - home.now).reads() == []
    assert not home.tracker.has_told((7, 1))
    milder = issued(2, 1, timestamp_s=later_s, expiry_s=later_s + HOUR, **MILDER)
    assert (home.restart().reads(milder), home.notifications) == ([("update", "quiet")], 1)


@pytest.mark.parametrize(
    "other", [{"topic": b"storm"}, {"hazard_minor": 3}], ids=["other messages", "other hazard"]
)
def test_an_unrelated_warning_has_its_own_alarm_and_its_own_ending(other):
    home = Home(issued(1))
    assert home.reads(issued(2, **other), cancelled(1)) == [*ALARM, ("cancelled", "quiet")]


@pytest.mark.parametrize(
    ("reason", "notice"), [(Reason.UNLISTED, "unlisted"), (Reason.CONTINUED, "out_of_area")]
)
def test_each_kind_of_danger_in_a_message_has_its_own_alarm_and_ending(reason, notice):
    home = Home(issued(1, kind=b"wind"))
    assert home.reads(issued(2, kind=b"snow")) == ALARM
    assert home.reads_in_the_end(cancelled(1, kind=b"wind", reason=reason)) == [(notice, "quiet")]
    assert home.reads(cancelled(2, kind=b"snow")) == [("cancelled", "quiet")]
    assert home.notifications == 2


@pytest.mark.parametrize(("first", "second"), [(b"wind", b"wind"), (b"wind", b""), (b"", b"wind")])
def test_a_duplicate_of_the_same_kind_or_of_none_makes_no_second_message(first, second):
    assert Home().reads(issued(1, kind=first), issued(2, kind=second)) == ALARM


def test_a_test_from_the_same_messages_does_not_hide_the_end_of_a_real_warning():
    home = Home(issued(1), issued(2, flags=TEST))
    assert home.reads_in_the_end(cancelled(1, reason=Reason.CONTINUED)) == [
        ("out_of_area", "quiet")
    ]


def test_a_related_event_that_is_worse_is_an_alarm():
    assert Home(issued(1)).reads(issued(2, message=1, severity=Severity.EXTREME)) == ALARM


def test_a_related_event_that_says_something_else_is_named_in_the_same_notification():
    home = Home(issued(1))
    assert home.reads(issued(2, hazard_name="Surge", **MILDER)) == [("update", "quiet")]
    assert [one["name"] for one in home.messages[-1]["others"]] == ["Surge"]
    assert home.notifications == 1


def test_a_warning_that_changed_on_its_way_to_a_new_key_is_updated_in_place():
    home = Home(issued(1))
    assert home.reads(issued(1, message=1, **MILDER, **NEW_KEY)) == [("alert", "quiet")]
    assert (home.notifications, home.messages[-1]["before"]["severity"]) == (1, Severity.SEVERE)


def test_an_update_of_a_warning_is_not_compared_with_another_keys_older_version():
    home = Home(issued(1), issued(1, **NEW_KEY), issued(1, 1, message=1, **MILDER, **NEW_KEY))
    assert home.reads(issued(1, 2, message=1, **MILDER, **NEW_KEY)) == []


def test_an_old_keys_graver_copy_does_not_lead_an_update_that_comes_an_hour_later():
    home = Home(issued(1), issued(2, message=1, **MILDER, **NEW_KEY)).wait(HOUR)
    wider = issued(2, 1, message=2, timestamp_s=NOW + HOUR, **MILDER | WIDER | NEW_KEY)
    assert home.reads(wider) == [("update", "quiet")]
    assert home.messages[-1]["severity"] == Severity.MINOR


def test_an_old_keys_graver_copy_does_not_sound_again_when_the_milder_sequel_expires():
    home = Home(issued(1), issued(2, message=1, expiry_s=NOW + HOUR, **MILDER, **NEW_KEY))
    assert home.wait(HOUR).reads() == [("update", "quiet")]


@pytest.mark.parametrize("location", [HERE, None])
def test_two_areas_of_one_warning_share_a_notification(location):
    assert Home(issued(1), issued(2, **WIDER), location=location).notifications == 1


@pytest.mark.parametrize(
    ("change", "loudness"), [({"severity": Severity.EXTREME}, "alarm"), (MILDER, "quiet")]
)
def test_an_update_that_both_twins_sign_is_told_once(change, loudness):
    updates = [issued(event_id, 1, message=1, **change) for event_id in (1, 2)]
    assert Home(issued(1), issued(2)).reads(*updates) == [("update", loudness)]


def test_new_text_that_both_twins_sign_is_told_once():
    old, text = document({"instruction": "Stay in."}), document({"instruction": "Go uphill."})
    home = Home(issued(1, naming=old), issued(2, naming=old)).gets(old)
    assert home.reads(issued(1, 1, message=1, naming=text)) == ALARM
    assert home.gets(text).reads(issued(2, 1, message=1, naming=text)) == [("update", "quiet")]
    assert home.messages[-1]["details"]["instruction"] == "Go uphill."


def test_a_version_that_a_person_sent_keeps_its_events_twins():
    home = Home(issued(1), alert(1, 1, **WARNING))
    assert home.reads(issued(2)) == []


def test_an_event_that_goes_on_to_other_messages_no_longer_stands_for_the_old_ones():
    home = Home(issued(1), issued(1, 1, topic=b"storm"))
    assert home.reads(issued(2)) == ALARM


@pytest.mark.parametrize("reason", [Reason.CONTINUED, Reason.NEW_KEY, Reason.UPGRADED])
@pytest.mark.parametrize("order", [1, -1], ids=["ending first", "ending last"])
def test_a_warning_that_goes_on_in_another_event_is_neither_ended_nor_alarmed(reason, order):
    first, second = [cancelled(1, reason=reason), issued(2, message=1)][::order]
    home = Home(issued(1))
    assert home.reads(first) + home.wait(3).reads_in_the_end(second) == []
    assert home.reads(cancelled(2, message=2)) == [("cancelled", "quiet")]
    assert home.notifications == 1


@pytest.mark.parametrize("order", [1, -1], ids=["ending first", "ending last"])
def test_a_home_that_passes_from_one_zone_to_another_hears_no_ending(order):
    first, second = [issued(1, 1, message=1, **ELSEWHERE), issued(2, message=1)][::order]
    home = Home(issued(1))
    assert home.reads(first) + home.wait(3).reads_in_the_end(second) == []


def test_leaving_one_events_area_is_no_ending_while_a_milder_part_of_the_warning_remains():
    home = Home(issued(1), issued(2, **MILDER))
    assert home.reads_in_the_end(issued(1, 1, message=1, **ELSEWHERE)) == [("update", "quiet")]


def test_an_old_keys_copy_outlasts_a_warning_that_has_only_moved_away():
    home = Home(issued(1), issued(1, **NEW_KEY))
    assert home.reads_in_the_end(issued(1, 1, message=1, **ELSEWHERE, **NEW_KEY)) == []
    assert home.wait(10 * HOUR).reads() == [("expired", "quiet")]


@pytest.mark.parametrize(("end", "read"), [({"flags": CANCEL}, "cancelled"), (ALL_CLEAR, "update")])
class TestCalledOffUnderOneOfTwoKeys:
    @pytest.fixture
    def home(self, end, tmp_path):
        home = Home(issued(1), issued(1, **NEW_KEY), folder=tmp_path)
        home.configure(**home.filters, program=Filter()).notices("program")
        assert home.reads(issued(1, 1, message=1, **end)) == []
        assert [one["in_force"] for one in home.notices("program")] == [0]
        return home

    def test_a_person_is_told_as_soon_as_the_other_key_follows(self, home, end, read):
        assert home.reads(issued(1, 1, message=1, **end, **NEW_KEY)) == [(read, "quiet")]

    def test_a_dead_keys_copy_stops_counting_within_two_minutes(self, home, read):
        assert home.wait(100).reads() == [(read, "quiet")]
        assert home.restart().wait(10 * HOUR).reads() == []

    def test_the_copy_counts_again_if_the_key_that_called_it_off_is_revoked(self, home, read):
        assert home.wait(100).reads() == [(read, "quiet")]
        assert home.reads(revoke(3)) == [("alert" if read == "cancelled" else "update", "alarm")]
        assert home.notices("program")[-1]["in_force"] == 1


def test_a_part_that_has_only_made_way_for_another_leaves_without_a_message():
    graver = {"message": 1, "severity": Severity.EXTREME, "hazard_name": "Surge"}
    home = Home(issued(1), issued(2, **graver))
    assert home.reads_in_the_end(issued(1, 1, message=1, **ELSEWHERE), issued(2, 1, **graver)) == []


def test_another_keys_older_copy_that_comes_after_the_cancellation_is_no_new_warning():
    home = Home(issued(1), cancelled(1, message=1))
    assert home.reads(issued(1, **NEW_KEY)) == []
    assert home.reads(issued(1, 1, message=2, **NEW_KEY)) == ALARM


def test_a_lagging_keys_earlier_cancellation_does_not_let_its_older_copies_sound():
    home = Home(issued(1), cancelled(1, message=3))
    lagging = [issued(1, **NEW_KEY), cancelled(1, message=1, **NEW_KEY)]
    assert home.reads(*lagging, issued(2, message=2, **NEW_KEY)) == []
    assert home.reads(issued(2, 1, message=4, **NEW_KEY)) == ALARM


@pytest.mark.parametrize("has_basis", [True, False])
def test_another_keys_later_message_does_not_hide_what_a_person_sends(has_basis):
    home = Home(issued(1), issued(1, message=1, **NEW_KEY))
    order = {"response": Response.EVACUATE}
    packet = issued(1, 1, is_by_hand=True, **order) if has_basis else alert(1, 1, **WARNING | order)
    assert home.reads(packet) == [("update", "alarm")]


def test_an_ending_names_a_few_of_the_warnings_left_and_counts_them_all():
    others = [issued(n, topic=b"%d-" % n, kind=b"snow") for n in range(2, MAX_SEARCHED + 10)]
    home = Home(issued(1, kind=b"wind"), issued(0, topic=b"gale", kind=b"wind"), *others)
    home.reads(cancelled(1, kind=b"wind"))
    named = [one["event_id"] for one in home.messages[-1]["still_in_force"]]
    assert (named[0], len(named), home.messages[-1]["is_alike_in_force"]) == (0, MAX_NAMED, True)
    assert home.messages[-1]["more_in_force"] == len(others) + 1 - MAX_NAMED


@pytest.mark.parametrize(
    ("ending", "notice"),
    [
        ({"flags": CANCEL, "reason": Reason.CONTINUED}, "out_of_area"),
        ({"flags": CANCEL, "reason": Reason.NEW_KEY}, "replaced"),
        ({"flags": CANCEL, "reason": Reason.UPGRADED}, "upgraded"),
        (ELSEWHERE, "out_of_area"),
    ],
)
def test_an_ending_that_nothing_follows_is_told_after_a_short_wait(ending, notice):
    home = Home(issued(1))
    assert home.reads(issued(1, 1, message=1, **ending)) == []
    assert home.wait(4).reads() == [(notice, "quiet")]


def test_a_successor_that_is_cancelled_at_once_does_not_bring_back_the_event_before_it():
    home = Home(issued(1), issued(1, 1, message=1, **ELSEWHERE), issued(2, message=1))
    assert home.reads_in_the_end(cancelled(2, message=2)) == [("cancelled", "quiet")]


@pytest.mark.parametrize(("marks", "loudness"), [(Mark.PART_CALLED_OFF, "alarm"), (0, "quiet")])
def test_a_warning_that_returns_here_sounds_only_if_it_was_called_off_here(marks, loudness):
    home = Home(issued(1, kind=b"wind"))
    shrunk = issued(1, 1, message=1, kind=b"wind", marks=marks, **ELSEWHERE)
    assert home.reads_in_the_end(shrunk) == [("out_of_area", "quiet")]
    assert home.reads(issued(1, 2, message=2, kind=b"wind")) == [("alert", loudness)]


def test_another_keys_older_copy_does_not_bring_back_what_was_called_off_here():
    home = Home(issued(1, kind=b"wind"))
    marked = {"kind": b"wind", "marks": Mark.PART_CALLED_OFF}
    home.reads_in_the_end(issued(1, 1, message=1, **marked, **ELSEWHERE))
    assert home.reads(issued(2, kind=b"wind", **NEW_KEY)) == []


def test_a_cancellation_of_another_part_makes_no_second_alarm_here():
    home = Home(issued(1, kind=b"wind"))
    marked = {"kind": b"wind", "marks": Mark.PART_CALLED_OFF}
    shrunk = issued(1, 1, message=1, **marked)
    unlisted = cancelled(1, 2, message=1, reason=Reason.UNLISTED, **marked)
    assert home.reads(shrunk, unlisted) == [("unlisted", "quiet")]
    assert home.reads(issued(2, message=2, kind=b"wind")) == [("alert", "quiet")]


def test_a_clock_that_is_set_back_does_not_hold_up_that_ending():
    home = Home(issued(1), cancelled(1, reason=Reason.CONTINUED))
    assert home.set_clock(NOW - 200).wait(4).reads() == [("out_of_area", "quiet")]


@pytest.mark.parametrize(
    ("ending", "notice"), [({"flags": CANCEL}, "cancelled"), ({"expiry_s": NOW}, "expired")]
)
def test_a_warning_that_goes_on_nowhere_ends_at_once(ending, notice):
    assert Home(issued(1)).reads(issued(1, 1, message=1, **ending)) == [(notice, "quiet")]


def test_a_warning_that_comes_late_under_its_new_key_is_no_second_alarm():
    home = Home(issued(1))
    home.reads_in_the_end(cancelled(1, reason=Reason.NEW_KEY))
    assert home.reads(issued(1, **NEW_KEY)) == [("alert", "quiet")]


@pytest.mark.parametrize("reason", [*NOT_CALLED_OFF, Reason.CANCELLED])
def test_only_a_warning_that_was_called_off_alarms_again_if_it_soon_returns(reason):
    home = Home(issued(1))
    assert home.reads(cancelled(1, reason=reason)) == [(reason.name.lower(), "quiet")]
    loudness = "alarm" if reason is Reason.CANCELLED else "quiet"
    again = issued(2, timestamp_s=NOW + 1700)
    assert home.wait(1700).reads(again) == [("alert", loudness)]


@pytest.mark.parametrize("reason", NOT_CALLED_OFF)
def test_a_warning_that_returns_after_half_an_hour_is_an_alarm(reason):
    home = Home(issued(1), cancelled(1, reason=reason))
    assert home.wait(1800).reads(issued(2, timestamp_s=NOW + 1800)) == ALARM


@pytest.mark.parametrize("reason", [*NOT_CALLED_OFF, Reason.CANCELLED])
def test_a_warning_becomes_what_is_left_of_it_and_ends_with_its_last_event(reason):
    home = Home(issued(1), issued(2, **MILDER))
    assert home.reads(cancelled(1, reason=reason)) == [("update", "quiet")]
    assert home.messages[-1]["severity"] == Severity.MINOR
    assert home.reads(cancelled(2, reason=reason)) == [(reason.name.lower(), "quiet")]


@pytest.mark.parametrize("reason", NOT_CALLED_OFF)
def test_twins_that_end_without_being_called_off_end_once(reason):
    endings = [cancelled(event_id, reason=reason) for event_id in (1, 2)]
    assert Home(issued(1), issued(2)).reads(*endings) == [(reason.name.lower(), "quiet")]


@pytest.mark.parametrize("reason", NOT_CALLED_OFF)
def test_an_all_clear_that_runs_its_course_says_nothing(reason):
    home = Home(issued(1), issued(1, 1, message=1, **ALL_CLEAR))
    assert home.reads_in_the_end(cancelled(1, 2, message=1, reason=reason, **ALL_CLEAR)) == []


@pytest.mark.parametrize("reason", [*NOT_CALLED_OFF, Reason.CANCELLED])
def test_only_a_real_cancellation_corrects_an_expiry_that_was_told(reason):
    home = Home(issued(1, expiry_s=NOW + 60))
    assert home.wait(60).reads() == [("expired", "quiet")]
    read = [("cancelled", "quiet")] if reason is Reason.CANCELLED else []
    assert home.reads_in_the_end(cancelled(1, reason=reason)) == read


def test_a_persons_cancel_calls_the_warning_off_whatever_reason_its_basis_has():
    home = Home(issued(1))
    ending = cancelled(1, reason=Reason.CONTINUED, is_by_hand=True)
    assert home.reads(ending) == [("cancelled", "quiet")]
    assert home.messages[-1]["reason"] == "cancelled"


@pytest.mark.parametrize(
    ("reason", "name"),
    [
        (Reason.CANCELLED, "cancelled"),
        (Reason.EXPIRED, "expired"),
        (Reason.UNLISTED, "unlisted"),
        (Reason.BELOW_THRESHOLD, "below_threshold"),
        (Reason.CONTINUED, "continued"),
        (Reason.NEW_KEY, "continued"),
        (Reason.UPGRADED, "continued"),
    ],
)
def test_a_program_gets_a_cancel_with_its_reason(reason, name):
    node = CoreNode()
    (first,) = node.see(issued(1)).notices()
    (last,) = node.see(cancelled(1, reason=reason)).wait(4).notices()
    assert "reason" not in first
    assert (last["notice"], last["reason"]) == ("cancel", name)


def test_twins_that_are_both_cancelled_end_once():
    home = Home(issued(1), issued(2))
    assert home.reads(cancelled(1, message=1)) == []
    assert home.reads_in_the_end(cancelled(2, message=1)) == [("cancelled", "quiet")]


def test_twins_that_both_expire_end_once():
    assert Home(issued(1), issued(2)).wait(10 * HOUR).reads() == [("expired", "quiet")]


def test_a_twin_whose_end_was_told_does_not_come_back_with_its_late_details():
    words = document({"instruction": "Go uphill."})
    home = Home(issued(1), issued(2, naming=words, **NEW_KEY))
    home.reads_in_the_end()
    assert home.see(cancelled(1, message=1)).wait(100).reads() == [("cancelled", "quiet")]
    assert home.gets(words).reads() == []


@pytest.mark.parametrize("message", [0, 1], ids=["the same message", "a later one"])
def test_the_expiry_of_one_twin_is_no_ending_while_the_other_goes_on(message):
    home = Home(issued(1, expiry_s=NOW + HOUR), issued(2, message=message))
    assert home.wait(HOUR).reads() == []
    assert home.wait(9 * HOUR).reads() == [("expired", "quiet")]


def test_revoking_the_old_key_does_not_end_a_warning_that_the_new_key_carries():
    assert Home(issued(1), issued(1, **NEW_KEY)).reads_in_the_end(revoke(3)) == []


def test_a_warning_that_returns_after_its_twins_were_called_off_is_an_alarm():
    home = Home(issued(1), issued(2), cancelled(1, message=1), cancelled(2, message=1))
    assert home.reads(issued(3, message=2)) == ALARM


@pytest.mark.parametrize(
    ("before", "after", "read"),
    [(WATCH, WARNED, [("update", "alarm")]), (WARNED, WATCH, []), (0, WARNED, [])],
    ids=["raised", "lowered", "unknown before"],
)
def test_a_higher_level_of_the_agencys_own_is_an_alarm(before, after, read):
    assert Home(issued(1, level=before)).reads(issued(1, 1, message=1, level=after)) == read


def test_a_step_above_a_warning_is_an_alarm_though_it_is_no_louder():
    home = Home(issued(1, level=WARNED))
    assert home.reads(issued(1, 1, message=1, level=WARNED + 1)) == [("update", "alarm")]


@pytest.mark.parametrize(("before", "is_upgrade"), [(WATCH, True), (WARNED, False), (0, False)])
def test_only_a_raised_level_is_called_an_upgrade(before, is_upgrade):
    home = Home(issued(1, level=before), issued(1, 1, message=1, level=WARNED, **WIDER))
    assert [message["is_upgrade"] for message in home.messages] == [False, is_upgrade]
    assert home.messages[-1]["notice"] == "update"


def test_two_watches_that_become_one_warning_are_one_alarm_and_an_upgrade():
    home = Home(issued(1, level=WATCH), issued(2, topic=b"storm", level=WATCH))
    warning = issued(3, message=1, level=WARNED, replaces=(1, 2))
    assert home.reads(warning) == [*ALARM, ("upgraded", "quiet")]
    assert home.messages[2]["is_upgrade"]


def test_a_home_outside_the_replacement_is_told_that_the_warning_no_longer_covers_it():
    replacement = issued(2, message=1, replaces=(1,), **ELSEWHERE)
    assert Home(issued(1)).reads_in_the_end(replacement) == [("out_of_area", "quiet")]


@pytest.mark.parametrize(
    ("reason", "read"), [(Reason.CONTINUED, []), (Reason.CANCELLED, [("cancelled", "quiet")])]
)
def test_an_all_clear_that_is_only_regrouped_away_says_nothing(reason, read):
    home = Home(issued(1), issued(1, 1, message=1, **ALL_CLEAR))
    assert home.reads_in_the_end(cancelled(1, 2, message=2, reason=reason, **ALL_CLEAR)) == read


def test_only_so_many_events_of_one_message_count_as_one(monkeypatch):
    monkeypatch.setattr("warnrelay.delivery.telling.situation.MAX_PARTS", 2)
    assert Home().reads(issued(1), issued(2), issued(3)) == ALARM * 2


@pytest.mark.parametrize(
    ("calm", "calm_s", "loudness"),
    [(ALL_CLEAR, 100, "alarm"), (MILDER, HOUR, "alarm"), (MILDER, 0, "quiet")],
    ids=["all clear", "long milder", "briefly milder"],
)
def test_an_old_keys_copy_does_not_hide_the_return_of_the_danger(calm, calm_s, loudness):
    home = Home(issued(1), issued(2, **NEW_KEY), issued(2, 1, message=1, **calm, **NEW_KEY))
    home.wait(calm_s).reads()
    again = issued(2, 2, message=2, timestamp_s=NOW + calm_s, **NEW_KEY)
    assert home.reads(again) == [("update", loudness)]


@pytest.mark.parametrize("calm", [ALL_CLEAR, MILDER])
def test_a_calmer_part_does_not_take_the_place_of_one_that_its_key_keeps_in_force(calm):
    home = Home(issued(1), issued(2))
    assert home.reads(issued(2, 1, message=1, **calm)) + home.wait(100).reads() == []


def test_a_part_that_becomes_as_grave_as_another_which_still_stands_is_no_second_alarm():
    home = Home(issued(1), issued(2, message=1, **MILDER))
    assert home.reads(issued(2, 1, message=2, **WIDER)) == []


@pytest.mark.parametrize("message", [0, 1], ids=["dated earlier", "the same"])
@pytest.mark.parametrize("forged", [ALL_CLEAR, MILDER])
def test_a_stolen_key_overwrites_nothing_without_a_later_date(forged, message):
    home = Home(issued(1, message=1, **NEW_KEY))
    assert home.reads(issued(5, message=message, **forged)) + home.wait(100).reads(revoke(3)) == []


@pytest.mark.parametrize(("forged", "loudness"), [(ALL_CLEAR, "alarm"), (MILDER, "quiet")])
def test_once_a_stolen_key_is_revoked_the_warning_that_it_overwrote_is_told_again(forged, loudness):
    home = Home(issued(1, message=1, **NEW_KEY), issued(5, message=2, **forged))
    assert home.wait(100).reads(revoke(3))[-1:] == [("update", loudness)]
    assert home.messages[-1]["origin_key_id"] == 8
    assert home.reads_in_the_end(cancelled(1, message=3, **NEW_KEY)) == [("cancelled", "quiet")]


def test_a_revoked_keys_later_copy_does_not_end_the_warning_of_a_trusted_key():
    home = Home(issued(1, **NEW_KEY), issued(5, message=1))
    assert home.reads_in_the_end(revoke(3)) == []
    assert home.reads(cancelled(1, message=2, **NEW_KEY)) == [("cancelled", "quiet")]


def test_twins_under_one_revoked_key_are_withdrawn_once():
    assert Home(issued(1), issued(2)).reads_in_the_end(revoke(3)) == [("revoked", "quiet")]


def test_a_related_event_that_has_ended_does_not_hide_the_end_of_the_last_one():
    home = Home(issued(1), issued(2, **MILDER), cancelled(2))
    ending = cancelled(1, message=1, reason=Reason.CONTINUED)
    assert home.reads_in_the_end(ending) == [("out_of_area", "quiet")]


def test_a_warning_that_goes_on_in_a_milder_event_is_not_called_cancelled():
    home = Home(issued(1), issued(2, message=1, **MILDER))
    assert home.reads_in_the_end(cancelled(1, message=1, reason=Reason.CONTINUED)) == [
        ("update", "quiet")
    ]


def test_a_key_that_claims_a_later_message_hides_no_graver_warning_under_another():
    node = CoreNode(Filter(is_for_people=True), file=base(1, k7=ORIGIN, k8=OTHER))
    claim, true = (
        Basis(newest=b"message1", source=b"message1", sent_s=s) for s in (2**32 - 1, NOW)
    )
    node.hears(alert(1, severity=1, basis=claim.value(), origin_key_id=8, key=OTHER))
    (notice,) = node.see(alert(1, severity=4, basis=true.value())).notices()
    assert (notice["origin_key_id"], notice["alarm"], notice["in_force"]) == (7, True, 1)


def test_a_message_names_no_part_that_has_lapsed_since_the_last_turn():
    home = Home(issued(1), issued(2, hazard_name="Surge", expiry_s=NOW + 60, **MILDER))
    home.see(issued(1, 1, **WIDER))
    assert home.tracker.next_notice("sink", NOW + 60).fields["others"] == []


def test_a_cancelled_warning_ends_once_and_at_once_when_the_other_keys_copy_expires():
    home = Home(issued(1), issued(1, expiry_s=NOW + 10, **NEW_KEY), cancelled(1, message=1))
    assert (home.wait(10).reads(), home.wait(100).reads()) == ([("expired", "quiet")], [])


def test_a_persons_cancel_does_not_call_off_another_keys_copy():
    home = Home(issued(1), issued(1, **NEW_KEY), cancelled(1, message=1, is_by_hand=True))
    assert home.wait(100).reads() == []


def test_a_cancellation_does_not_wait_for_another_keys_all_clear():
    home = Home(issued(1, message=1), issued(1, **ALL_CLEAR, **NEW_KEY))
    assert home.reads(cancelled(1, message=2)) == [("cancelled", "quiet")]


def test_an_all_clear_in_a_warning_is_not_named_as_one_of_its_parts():
    home = Home(issued(1), issued(2, hazard_name="Surge", **ALL_CLEAR))
    assert home.reads(issued(1, 1, **WIDER)) == [("update", "quiet")]
    assert home.messages[-1]["others"] == []
    assert "still_in_force" not in home.messages[-1]


def test_a_test_that_replaces_a_real_event_is_a_warning_of_its_own():
    home = Home(issued(1), issued(2, topic=b"storm", flags=TEST, replaces=(1,)))
    assert len({one["warning"] for one in home.messages}) == 2


def test_a_loud_part_next_door_leads_the_message_that_it_sounds():
    home = Home(issued(1, **MILDER), location=Location(35, 139, coverage_m=100_000))
    assert home.reads(issued(2, at=(35.8, 139))) == ALARM
    assert home.messages[-1]["event_id"] == 2


def test_a_warning_that_moves_from_next_door_onto_the_home_sounds_again():
    home = Home(issued(1, at=(35.8, 139)), location=Location(35, 139, coverage_m=100_000))
    assert home.reads(issued(1, 1, at=(35.7, 139), severity=2)) == [("update", "quiet")]
    assert home.reads(issued(1, 2)) == [("update", "alarm")]


def test_a_newer_gateway_that_reads_a_level_into_the_same_message_sounds_no_alarm():
    home = Home(issued(1, severity=Severity.MODERATE))
    reread = issued(1, 1, severity=Severity.MODERATE, level=WARNED, kind=b"rain")
    assert home.reads(reread) == []


def test_another_kind_of_danger_in_the_same_event_is_an_alarm():
    home = Home(issued(1, kind=b"wind"))
    assert home.reads(issued(1, 1, message=1, kind=b"snow")) == [("update", "alarm")]


def test_a_warning_that_was_only_passed_on_ends_as_its_last_event_does():
    home = Home(issued(1))
    home.see(issued(2, message=1, replaces=(1,)), cancelled(2, message=2))
    assert home.reads() == [("cancelled", "quiet")]


def test_a_warning_that_was_regrouped_unheard_ends_as_its_last_event_does():
    home = Home(issued(1))
    home.see(issued(2, message=1), cancelled(1, message=1, reason=Reason.CONTINUED)).wait(4)
    assert home.see(cancelled(2, message=2)).reads() == [("cancelled", "quiet")]


def test_two_warnings_that_merge_at_one_level_are_no_upgrade():
    home = Home(issued(1, level=WARNED), issued(2, topic=b"storm", level=WARNED))
    merged = issued(3, message=1, level=WARNED, replaces=(1, 2))
    assert home.reads(merged) == [("replaced", "quiet")]


def test_an_ending_names_each_warning_left_once_and_says_what_it_was_itself():
    home = Home(issued(1), issued(2, topic=b"gale", **MILDER), cancelled(1))
    ending = home.messages[-1]
    assert [one["event_id"] for one in ending["still_in_force"]] == [2]
    assert ending["before"]["event_id"] == 1


def test_a_program_gets_the_alarm_with_the_event_that_is_worse():
    node = CoreNode()
    node.hears(issued(1))
    node.see(issued(2, severity=Severity.EXTREME), issued(1, 1))
    node.tracker.failed(node.tracker.next_notice("sink", NOW))
    assert [(one["event_id"], one["alarm"]) for one in node.notices()] == [(1, False), (2, True)]
