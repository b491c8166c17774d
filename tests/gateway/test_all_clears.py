"""An all clear is issued only where no warning of its hazard stands."""

import pytest

from tests.cap.desk import Desk
from tests.cap.kit import HERE, THERE, box, cap, info, vtec
from tests.kit import NOW
from warnrelay.gateway.warnings import overlap

END = NOW + 20_000
WARNING = cap("a", info(HERE, END))


@pytest.fixture(autouse=True)
def no_areas_of_earlier_tests():
    overlap._area.cache_clear()


def all_clear(area=HERE, refs="a"):
    return cap("b", info(area, END, responseType="AllClear"), refs=refs, sent=NOW + 5)


def clear(desk, now=NOW + 100):
    return sum(one.is_all_clear for one in desk.in_force(now))


@pytest.mark.parametrize("comes", ["before", "with it", "after"])
@pytest.mark.parametrize(
    ("block", "is_clear"),
    [(info(HERE, END), False), (info(THERE, END), True), (info(HERE, END, event="Flood"), True)],
    ids=["the same", "elsewhere", "another hazard"],
)
def test_another_senders_warning_withholds_or_withdraws_an_all_clear(block, is_clear, comes):
    desk, other = Desk(), cap("other", block, sender="another")
    polls = {
        "before": [[other], [all_clear()]],
        "with it": [[all_clear(), other]],
        "after": [[all_clear()], [other]],
    }
    for messages in [[WARNING], *polls[comes]]:
        desk.issue(*messages)
    assert clear(desk) == is_clear
    assert desk.reasons() == (
        [] if is_clear else ["continued" if comes == "after" else "cancelled"]
    )


def test_a_warning_that_has_ended_or_expired_withholds_no_all_clear():
    desk = Desk()
    desk.issue(WARNING, cap("other", info(HERE, END), sender="another"), now=NOW)
    desk.issue(cap("short", info(HERE, NOW + 50), sender="third"), now=NOW)
    desk.issue(all_clear(), cap("other", " ", sender="another", msgType="Cancel", sent=NOW + 1))
    assert clear(desk) == 1


@pytest.mark.parametrize(("expiry_s", "is_clear"), [(END, False), (NOW + 100, True)])
def test_an_all_clear_is_withheld_while_its_own_message_still_warns_there(expiry_s, is_clear):
    desk, blocks = Desk(), (info(HERE, END, responseType="AllClear"), info(HERE, expiry_s))
    desk.issue(cap("b", *blocks))
    assert clear(desk) == is_clear


def test_an_all_clear_for_one_of_a_messages_warnings_is_withheld_while_the_other_stands():
    desk = Desk()
    waves = (info(HERE, END, headline=f"Wave {n}", **vtec("NEW", "TS.W", n)) for n in (1, 2))
    desk.issue(cap("a", *waves))
    over = info(HERE, END, responseType="AllClear", **vtec("CON", "TS.W", 1))
    desk.issue(cap("b", over, sent=NOW + 5))
    assert (clear(desk), len(desk.in_force()), desk.reasons()) == (0, 1, ["cancelled"])


@pytest.mark.parametrize("is_out_first", [False, True])
def test_an_all_clear_does_not_come_late_when_the_warning_after_it_ends(is_out_first):
    desk, again = Desk(), cap("c", info("<circle>35,139.1 5</circle>", END), refs="b", sent=NOW + 9)
    desk.issue(WARNING)
    desk.issue(*[all_clear()] * is_out_first)
    desk.issue(all_clear(), again)
    desk.issue(cap("x", " ", refs="c", msgType="Cancel", sent=NOW + 20))
    assert desk.in_force() == []


def test_a_withheld_all_clear_does_not_come_late_for_the_ground_that_a_later_warning_left():
    desk, part = Desk(), "<circle>35,139.1 5</circle>"
    desk.issue(WARNING)
    desk.issue(all_clear(), cap("c", info(part, END), refs="b", sent=NOW + 9))
    desk.issue(cap("x", info(part), refs="c", msgType="Cancel", sent=NOW + 20))
    assert desk.in_force() == []


def test_an_all_clear_that_is_out_is_not_ended_by_a_warning_that_is_only_read_back():
    desk, twin = Desk(), Desk()
    desk.issue(all_clear(refs=""))
    twin.issue(cap("other", info(HERE, END), sender="another"))
    desk.hear(twin).archive.note_changed(one.name for one in desk.archive.messages.values())
    assert desk.issue() == []


def test_an_all_clear_that_was_withdrawn_stays_so():
    desk, other = Desk(), cap("other", info(HERE, NOW + 200), sender="another")
    for data in (WARNING, all_clear(), other):
        desk.issue(data)
    desk.archive.note_changed(one.name for one in desk.archive.messages.values())
    assert desk.issue(now=NOW + 300) == []


@pytest.mark.parametrize(
    ("warned", "cleared", "is_clear"),
    [
        (box(40, 179, 41, -179), box(40, -179.5, 41, -178), False),
        (box(40, 11, 41, 12), box(40, 12.1, 41, 13), True),
        (box(40, 11, 40.1, 13), box(40.4, 11, 40.5, 13), True),
        ("<areaDesc>Somewhere</areaDesc>", HERE, False),
    ],
    ids=["across the antimeridian", "beside it", "inside its circle", "everywhere"],
)
def test_areas_are_compared_by_their_polygons(warned, cleared, is_clear):
    desk = Desk()
    desk.issue(cap("other", info(warned, END)), all_clear(cleared, refs=""))
    assert clear(desk) == is_clear
