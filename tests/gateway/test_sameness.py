"""Which messages and blocks are one warning. A guess never merges two."""

import json
from datetime import datetime
from itertools import permutations

import pytest

from tests.cap.desk import GONE_AFTER_S, Desk
from tests.cap.kit import box, cap, converted, holds, info, parameter, stamp, vtec, zones
from tests.harness import shared_cap
from tests.kit import NOW
from warnrelay.cap.agencies import meaning
from warnrelay.cap.convert import Rules
from warnrelay.gateway.warnings import absence, pairing
from warnrelay.gateway.warnings.absence import CompleteFeed, keep_only
from warnrelay.wire import details

END = NOW + 20_000
VALLEY = box(40, 11, 41, 12)
RIVERS = ["Aare", "Inn", "Po"]


def flood(river="Aare", area=VALLEY, name="Flood Warning", end=END, **fields):
    return info(area, end, category="Met", event=name, headline=river, onset=stamp(NOW), **fields)


def texts(desk):
    in_force = [one for one in desk.events if one.is_in_force(NOW + 100)]
    return [details.decode(one.details).texts[0] for one in in_force]


def rivers(desk):
    return sorted(one.headline for one in texts(desk))


@pytest.mark.parametrize(
    ("one", "other", "is_one_kind"),
    [
        ("Wind Watch", "wind warning", True),
        ("Yellow wind warning", "Red wind warning", True),
        ("Sturmwarnung", "Vorabinformation Sturm", True),
        ("Dense Fog Advisory", "Freezing Rain Advisory", False),
        ("Thunderstorm Warning", "Tornado Warning", False),
        ("Warning", "Watch", False),
    ],
)
def test_a_kind_is_a_name_without_its_level(one, other, is_one_kind):
    assert (meaning.kind(one, ()) == meaning.kind(other, ())) == is_one_kind


def test_levels_by_name_are_those_of_vtec():
    names = ["Wind Statement", "Wind Watch", "Wind Advisory", "Wind Warning", "Sturmwarnung"]
    assert [meaning.level([name], ()) for name in names] == [1, 2, 3, 4, 4]


def test_twins_that_prefer_different_languages_agree_on_the_kind():
    data = cap("a", flood(language="en"), flood(name="Hochwasser", language="de"))
    kinds = {converted(data, Rules(languages=[one])).blocks[0].kind for one in ("en", "de")}
    assert len(kinds) == 1


def test_a_warning_that_is_continued_for_one_county_alone_is_one_event():
    desk = Desk(Rules(is_complete=True))
    both = flood(area=box(40, 11, 41, 13) + zones(1, 2), **vtec("NEW", "FF.W"))
    ours = flood(area=VALLEY + zones(1), **vtec("CON", "FF.W"))
    desk.poll(cap("a", both), now=NOW)
    update = cap("b", ours, sent=NOW + 50)
    assert desk.poll(update, now=NOW + 60) == [(0, 1, False)]
    assert desk.poll(update, now=NOW + 1000) == []


def test_a_flicker_does_not_end_one_segment_because_another_is_listed():
    desk = Desk(Rules(is_complete=True))
    west, east = (
        cap(f"m{n}", flood(area=zones(n), **vtec("CON", "FF.W")), sent=NOW + n) for n in (1, 2)
    )
    desk.poll(west, east, now=NOW + 10)
    assert desk.poll(east, now=NOW + 70) == []


@pytest.mark.parametrize("in_one_message", [False, True])
def test_three_rivers_with_equal_levels_area_and_times_are_three_warnings(in_one_message):
    desk, blocks = Desk(), list(map(flood, RIVERS))
    messages = [
        cap(name, block, sent=NOW + n)
        for n, (name, block) in enumerate(zip("abc", blocks, strict=True))
    ]
    for data in [cap("a", *blocks)] if in_one_message else messages:
        desk.issue(data)
    assert (rivers(desk), desk.reasons()) == (RIVERS, [])


def test_each_river_of_a_bulletin_keeps_its_event_when_the_bulletin_is_updated():
    desk = Desk()
    desk.issue(cap("a", *map(flood, RIVERS)))
    before = [
        (one.event_id, text.headline) for one, text in zip(desk.events, texts(desk), strict=True)
    ]
    desk.issue(cap("b", *(flood(one, end=END + 9) for one in RIVERS[::-1]), refs="a", sent=NOW + 1))
    after = [
        (one.event_id, text.headline) for one, text in zip(desk.events, texts(desk), strict=True)
    ]
    assert sorted(after) == sorted(before)


def test_a_cancel_for_one_river_spares_the_others():
    desk = Desk()
    desk.issue(*(cap(one, flood(one)) for one in RIVERS))
    desk.issue(cap("x", flood("Inn"), refs="Inn", msgType="Cancel", sent=NOW + 1))
    assert rivers(desk) == ["Aare", "Po"]


def test_a_message_that_repeats_every_word_and_time_is_the_same_warning():
    desk = Desk()
    desk.issue(*(cap(one, flood(one)) for one in RIVERS))
    assert len(desk.issue(cap("again", flood("Inn"), sent=NOW + 1))) == 1
    assert (rivers(desk), len(desk.ids)) == (RIVERS, 3)
    desk.issue(cap("other", flood("Inn"), sent=NOW + 2, sender="another"))
    assert len(desk.ids) == 4


def test_a_bulletin_with_a_block_for_each_county_and_no_table_names_them_all():
    counties = [f"<areaDesc>County {n}</areaDesc>{zones(n)}" for n in (1, 2, 3)]
    desk = Desk()
    desk.issue(cap("a", *(flood(area=one) for one in counties)))
    assert [one.area for one in texts(desk)] == ["County 1; County 2; County 3"]
    desk.issue(cap("x", flood(area=counties[1]), refs="a", msgType="Cancel", sent=NOW + 1))
    assert [one.area for one in texts(desk)] == ["County 1; County 3"]


def test_unplaced_blocks_with_words_of_their_own_each_keep_them():
    desk = Desk()
    desk.issue(cap("a", *(flood(one, zones(n)) for n, one in enumerate(RIVERS))))
    assert rivers(desk) == RIVERS


@pytest.mark.parametrize(
    ("drawn", "other"),
    [
        (VALLEY + zones(1), zones(1)),
        (VALLEY, "<areaDesc>Tal</areaDesc>"),
        ("<areaDesc>Tal</areaDesc>" + VALLEY, "<areaDesc>Tal</areaDesc>" + zones(1)),
    ],
    ids=["the same codes", "only a name", "the same name"],
)
def test_a_translation_without_the_polygon_shares_it(drawn, other):
    blocks = flood(area=drawn, language="en"), flood(area=other, name="Hochwasser", language="de")
    for order in permutations(blocks):
        (draft,) = converted(cap("a", *order)).drafts
        assert (holds(draft, 40.5, 11.5), holds(draft, 20, 5)) == (True, False)


def test_an_update_or_a_cancel_with_no_references_continues_and_ends_the_one_warning():
    desk = Desk()
    desk.issue(cap("a", flood()), cap("elsewhere", flood("Inn", box(50, 11, 51, 12))))
    update = cap("b", flood("Aare rises", end=END + 99), msgType="Update", sent=NOW + 1)
    assert [seq for _, seq, _ in desk.issue(update)] == [1]
    desk.issue(cap("c", flood("Over"), msgType="Cancel", sent=NOW + 2))
    assert (rivers(desk), desk.reasons()) == (["Inn"], ["cancelled"])


@pytest.mark.parametrize(
    ("later", "fields"),
    [
        (flood("x", box(40, 11, 41, 11.9)), {}),
        (flood("x", name="Storm Surge Warning"), {}),
        (flood("x", **vtec("CON", "FL.W", 2)), {}),
        (flood("x", **vtec("CON", "FL.W")), {"sender": "another"}),
        (flood("x").replace(stamp(NOW), stamp(END + 1)).replace(stamp(END), stamp(END + 9)), {}),
    ],
    ids=["area", "kind", "VTEC event", "sender", "period"],
)
@pytest.mark.parametrize("kind", ["Update", "Cancel"])
def test_with_no_references_any_difference_leaves_the_warning_alone(kind, later, fields):
    first = flood(**vtec("NEW", "FL.W")) if "VTEC" in later else flood()
    desk = Desk()
    desk.issue(cap("a", first), cap("b", later, msgType=kind, sent=NOW + 1, **fields))
    assert "Aare" in rivers(desk)


def test_a_cancel_with_no_references_that_could_mean_several_ends_none_and_health_says_so():
    desk = Desk()
    desk.issue(*(cap(one, flood(one)) for one in RIVERS))
    assert desk.issue(cap("x", flood("Over"), msgType="Cancel", sent=NOW + 1)) == []
    assert "any of 3 warnings" in desk.planner.cancel_problems(NOW + 100)[0]


@pytest.mark.parametrize("overlap_s", [-120, 0, 120], ids=["after", "at once", "before"])
@pytest.mark.parametrize(
    "successor",
    [
        flood("Aare rises", name="Flood Watch", end=END + 99),
        flood("Aare rises", box(40, 11, 41, 13)),
    ],
    ids=["a reissue", "an upgrade"],
)
def test_one_that_appears_as_another_leaves_a_complete_feed_takes_its_place(successor, overlap_s):
    desk = Desk(Rules(is_complete=True))
    old, new = cap("a", flood(name="Flood Watch")), cap("b", successor, sent=NOW + 100)
    for at in range(0, 1200, 60):
        desk.poll(*[old] * (at < 240), *[new] * (at >= 240 - overlap_s), now=NOW + at)
        assert len(desk.in_force()) == 1 or 240 - overlap_s <= at < 240
    assert (len(desk.in_force()), desk.reasons()) == (1, [])


@pytest.mark.parametrize(
    ("successor", "after_s"),
    [
        (flood("Inn", box(40, 11.5, 41, 13)), 0),
        (flood("Inn", name="Wind Warning"), 0),
        (flood("Inn"), -GONE_AFTER_S - 60),
    ],
    ids=["another area", "another kind", "long before"],
)
def test_otherwise_it_is_another_warning_and_the_first_is_unlisted(successor, after_s):
    desk = Desk(Rules(is_complete=True))
    old, new = cap("a", flood()), cap("b", successor, sent=NOW + 50)
    for at in range(0, 1200, 60):
        desk.poll(*[old] * (at < 480), *[new] * (at >= 480 + after_s), now=NOW + at)
    assert (len(desk.ids), desk.reasons()) == (2, ["unlisted"])


@pytest.mark.parametrize("late_s", [0, 60], ids=["read later", "listed later"])
@pytest.mark.parametrize("west", [12, 11.9], ids=["adjoining", "overlapping"])
def test_a_neighbours_graver_warning_leaves_ours_to_its_own_reissue(west, late_s):
    desk = Desk(Rules(is_complete=True))
    desk.poll(cap("a", flood(name="Flood Watch")), now=NOW)
    graver = cap("b", flood("Inn", box(40, west, 41, 13)), sent=NOW + 50)
    reissue = cap("c", flood("Aare rises", name="Flood Watch"), sent=NOW + 50)
    desk.poll(graver, *["unread"] * (not late_s), now=NOW + 60)
    for at in range(60 + late_s, 600, 60):
        desk.poll(graver, reissue, now=NOW + at)
    assert (rivers(desk), len(desk.ids), desk.reasons()) == (["Aare rises", "Inn"], 2, [])


def test_one_warning_of_an_absent_bulletin_keeps_its_event_through_quick_reissues():
    bulletin = cap("a", flood(), flood("Po", box(45, 11, 46, 12)))
    reissues = [[cap(f"m{n}", flood(f"Aare {n}"), sent=NOW + n)] for n in (1, 2, 3)]
    desk = polled([bulletin], *reissues)
    assert (rivers(desk), len(desk.ids)) == (["Aare 3", "Po"], 2)


def test_only_so_many_graver_warnings_take_the_place_of_one(monkeypatch):
    monkeypatch.setattr(absence, "MAX_UPGRADES", 2)
    areas = [box(40, west, 41, 13) for west in (11.2, 11.4, 11.6)]
    graver = [
        cap(name, flood(name, area), sent=NOW + 50) for name, area in zip("xyz", areas, strict=True)
    ]
    desk = polled([cap("a", flood(name="Flood Watch"))], graver)
    assert max(len(one.reissued_as) for one in desk.archive.messages.values()) == 2
    assert rivers(desk) == ["Aare", "x", "y", "z"]


def test_a_guessed_successor_is_taken_back_when_the_first_is_listed_again():
    desk = Desk(Rules(is_complete=True))
    old, new = cap("a", flood()), cap("b", flood("Inn"), sent=NOW + 50)
    for at, listed in enumerate([[old], [new], [old, new]]):
        desk.poll(*listed, now=NOW + 60 * at)
    assert rivers(desk) == ["Aare", "Inn"]


def test_a_guess_that_is_taken_back_while_its_family_is_worked_out_is_not_written_down():
    old, new = cap("a", flood()), cap("b", flood("Inn"), sent=NOW + 7200)
    desk = Desk(Rules(is_complete=True))
    desk.poll(old, now=NOW)
    desk.poll(new, now=NOW + 7200)
    first = min(desk.archive.messages.values(), key=lambda one: one.sent_s)
    stale = desk.planner.derive([desk.archive.family_of(first.name)])
    desk.feed.note_listed([first.id], NOW + 7260)
    desk.planner.reconcile(*stale, NOW + 7260)
    desk.poll(old, new, now=NOW + 7260)
    assert rivers(desk) == ["Aare", "Inn"]


def test_rivers_that_are_all_reissued_keep_their_events():
    desk = Desk(Rules(is_complete=True))
    desk.poll(*(cap(one, flood(one)) for one in RIVERS), now=NOW)
    later = [cap(f"{one}2", flood(one, end=END + 9), sent=NOW + 50) for one in RIVERS]
    assert desk.poll(*later, now=NOW + 60) == [(number, 1, False) for number in range(3)]


def test_meteoalarms_number_is_the_kind_in_any_language():
    wind = parameter("awareness_type", "1; Wind")
    blocks = [converted(cap("a", flood(name=name, **wind))).blocks[0] for name in ("Wind", "Tuuli")]
    assert blocks[0].kind == blocks[1].kind


@pytest.mark.parametrize(
    "storm", ["flash-flood-new-york", "flood-california", "ice-oklahoma", "tornado-iowa"]
)
def test_no_real_storm_is_cancelled_or_doubled(storm):
    (path,) = shared_cap(f"stories/{storm}/story.json")
    for place in json.loads(path.read_text()).values():
        listings = [
            (
                *(int(datetime.fromisoformat(one[key]).timestamp()) for key in ("from", "until")),
                (path.parent / one["file"]).read_bytes(),
            )
            for one in place["listed"]
        ]
        desk = Desk(Rules(is_complete=True))
        changes = {at for start, end, _ in listings for at in (start, end)}
        for now in sorted({at + later for at in changes for later in (0, 60, 360)}):
            listed = [data for start, end, data in listings if start <= now < end]
            desk.poll(*listed, now=now)
            meant = {
                draft.hazard_name
                for data in listed
                for draft in converted(data).drafts
                if now < draft.expiry_s
            }
            assert meant <= set(desk.standing(now))
            assert len(desk.standing(now)) <= len(listed) or now - 300 <= max(
                at for at in changes if at <= now
            )
        assert "cancelled" not in desk.reasons()
        assert desk.standing(now) == []


def test_warnings_that_only_look_alike_are_worked_out_apart():
    desk = Desk()
    desk.issue(*(cap(one, flood(one)) for one in RIVERS))
    families = [desk.archive.family_of(one.name) for one in desk.archive.messages.values()]
    assert [len(one.messages) for one in families] == [1, 1, 1]


def test_a_restart_does_not_make_a_listed_warning_the_successor_of_one_that_has_left(tmp_path):
    desk = Desk(Rules(is_complete=True))
    leaves, stays = cap("a", flood()), cap("b", flood("Inn"), sent=NOW + 1)
    desk.poll(leaves, stays, now=NOW + 10)
    desk.save(tmp_path / "db").load(tmp_path / "db")
    assert desk.poll(stays, now=NOW + 70) == []
    desk.poll(stays, now=NOW + 70 + GONE_AFTER_S)
    assert (rivers(desk), desk.reasons()) == (["Inn"], ["unlisted"])


def test_routine_statements_for_two_rivers_are_two_though_their_vtec_is_equal():
    desk = Desk()
    for n, river in enumerate(RIVERS):
        desk.issue(cap(river, flood(river, **vtec("ROU", "HY.S", 0)), sent=NOW + n))
    assert rivers(desk) == RIVERS


TOMORROW = flood("Aare", end=END + 9000).replace(stamp(NOW), stamp(END))


@pytest.mark.parametrize(
    ("blocks", "cancelled", "left"),
    [
        ([flood("Aare"), flood("Inn")], [flood("Inn")], ["Aare"]),
        ([flood("Aare"), flood("Inn")], [flood("Aare"), flood("Inn")], []),
        ([flood("Aare"), flood("Inn")], [flood("Over")], []),
        ([flood("Inn"), TOMORROW], [flood("Over")], ["Aare"]),
        ([flood("Inn"), TOMORROW], [flood("Over", end=NOW + 900)], []),
    ],
    ids=["one river", "both", "neither's words", "one day", "neither's times"],
)
def test_a_cancel_that_repeats_one_warning_of_a_bulletin_spares_the_rest(blocks, cancelled, left):
    desk = Desk()
    desk.issue(cap("a", *blocks))
    desk.issue(cap("x", *cancelled, refs="a", msgType="Cancel", sent=NOW + 1))
    assert rivers(desk) == left


@pytest.mark.parametrize("kind", ["Update", "Cancel"])
@pytest.mark.parametrize("languages", [("de", "en"), ("en", "de")])
def test_a_translation_that_is_superseded_a_moment_later_starts_no_event(languages, kind):
    names = {"de": "Hochwasser", "en": "Flood Warning"}
    desk = Desk()
    desk.issue(*(cap(one, flood(name=names[one], language=one)) for one in languages))
    for one in languages:
        block = flood(name=names[one], language=one, end=END + 99)
        desk.issue(cap(f"{one}2", block, refs=one, msgType=kind, sent=NOW + 50))
        assert len(desk.in_force()) == (kind == "Update")
    assert (len(desk.ids), desk.reasons()) == (1, ["cancelled"] * (kind == "Cancel"))


def test_a_cancel_for_one_river_spares_the_translations_that_may_be_anothers():
    desk = Desk()
    desk.issue(
        *(cap(one, flood(one, language="de")) for one in ("Aare", "Inn")),
        cap("Aare.en", flood("The Aare", language="en")),
    )
    desk.issue(cap("x", " ", refs="Inn", msgType="Cancel", sent=NOW + 1))
    (event,) = (one for one in desk.events if one.is_in_force(NOW + 100))
    assert [one.headline for one in details.decode(event.details).texts] == ["Aare", "The Aare"]


SPOT, FAR = "<circle>40,11 10</circle>", "<circle>50,11 10</circle>"


def spot(name, second=0, river="Aare", refs="", area=SPOT, message=None, **fields):
    """A message for a small circle. `message` has further fields for its head."""
    block = flood(river, area, fields.pop("event", "Flood Warning"), **fields)
    return cap(name, block, sent=NOW + second, refs=refs, **(message or {}))


def polled(*polls):
    """A desk after one poll of a complete feed each minute."""
    desk = Desk()
    for minute, listed in enumerate(polls):
        desk.poll(*listed, now=NOW + 60 * minute)
    return desk


@pytest.mark.parametrize(
    ("second", "onset_s", "standing"),
    [(1, NOW, ["Inn"]), (0, NOW, ["Aare", "Inn"]), (1, END, ["Aare", "Inn"])],
    ids=["later", "in the same second", "for another period"],
)
@pytest.mark.parametrize(
    "link",
    [{"message": {"incidents": "7"}}, {"refs": "first"}, {"message": {"msgType": "Update"}}],
    ids=["an incident", "a common reference", "an update with no reference"],
)
def test_a_weak_link_needs_a_later_time_and_a_shared_period(link, second, onset_s, standing):
    desk = Desk()
    later = spot("b", second, "Inn", end=END + 99, **link)
    later = later.replace(f"<onset>{stamp(NOW)}".encode(), f"<onset>{stamp(onset_s)}".encode())
    desk.issue(spot("a", **link), later)
    assert rivers(desk) == standing


def test_an_update_with_no_references_spares_the_other_places_of_its_family():
    desk = Desk()
    desk.issue(cap("a", flood("Aare", SPOT), flood("Inn", FAR)))
    desk.issue(spot("b", 1, "Aare rises", message={"msgType": "Update"}))
    assert rivers(desk) == ["Aare rises", "Inn"]


def test_a_cancel_with_no_references_ends_the_one_of_several_that_it_repeats():
    desk = Desk()
    desk.issue(spot("a"), spot("b", river="Inn"))
    desk.issue(spot("x", 1, "Inn", message={"msgType": "Cancel"}))
    assert rivers(desk) == ["Aare"]


def test_a_cancel_that_repeats_a_warning_elsewhere_still_ends_one_in_its_own_area():
    desk = Desk()
    desk.issue(cap("a", flood("Aare", SPOT), flood("Inn", FAR)))
    desk.issue(spot("x", 1, "Inn", "a", message={"msgType": "Cancel"}))
    assert rivers(desk) == ["Inn"]


@pytest.mark.parametrize(("apart_s", "events"), [(600, 1), (601, 2)])
def test_a_translation_is_sent_within_ten_minutes(apart_s, events):
    desk = Desk()
    desk.issue(spot("a", language="de"), spot("b", apart_s, "The Aare", language="en"))
    assert len(desk.in_force()) == events


def test_a_cancel_spares_a_like_warning_in_another_language_that_is_no_translation():
    desk = Desk()
    desk.issue(spot("a", language="de"), spot("b", 601, "Inn", language="en"))
    desk.issue(cap("x", " ", refs="a", msgType="Cancel", sent=NOW + 602))
    assert rivers(desk) == ["Inn"]


def test_an_update_does_not_supersede_its_own_translation_that_cites_nothing():
    desk = Desk()
    desk.issue(spot("a", language="de"), spot("en", 1, "The Aare", language="en"))
    desk.issue(spot("b", 2, "Aare steigt", "a", language="de"))
    (event,) = (one for one in desk.events if one.is_in_force(NOW + 100))
    headlines = {one.headline for one in details.decode(event.details).texts}
    assert headlines == {"Aare steigt", "The Aare"}


def test_of_two_warnings_in_one_language_neither_is_taken_for_the_one_translation():
    desk = Desk(Rules(languages=["en"]))
    german = [spot(one, river=one, language="de") for one in ("Aare", "Inn")]
    desk.issue(*german, spot("en", river="The Aare", language="en"))
    assert rivers(desk) == ["Aare", "Inn", "The Aare"]


def test_translations_are_one_event_without_details_too():
    desk = Desk(Rules(details=False))
    desk.issue(spot("a", language="de"), spot("b", river="The Aare", language="en"))
    assert len(desk.in_force()) == 1


@pytest.mark.parametrize(
    ("old", "new", "takes_its_place"),
    [
        ({"severity": "Moderate"}, {}, True),
        ({}, {}, False),
        ({"severity": "Moderate"}, {"severity": "Unknown"}, False),
        (vtec("NEW", "FL.A"), vtec("NEW", "FL.W"), True),
        (vtec("NEW", "FL.W") | {"severity": "Moderate"}, vtec("NEW", "FL.W", 2), False),
        ({"severity": "Moderate"}, {"area": "<circle>40.16,11.2 10</circle>"}, False),
    ],
    ids=["more severe", "as severe", "unrated", "a graver letter", "the same letter", "apart"],
)
def test_a_warning_with_another_area_takes_a_listed_ones_place_only_if_graver(
    old, new, takes_its_place
):
    successor = spot("b", 1, "Inn", **({"area": "<circle>40,11.1 10</circle>"} | new))
    desk = polled([spot("a", **old)], [successor])
    assert any(one.reissued_as for one in desk.archive.messages.values()) == takes_its_place
    assert rivers(desk) == ["Aare", "Inn"]


def test_what_a_graver_warning_does_not_cover_ends_like_any_absent_warning():
    old = cap("a", flood(name="Flood Watch"))
    graver = cap("b", flood("Inn", box(40, 11.5, 41, 13)), sent=NOW + 50)
    polls = [[old], *[[graver]] * (GONE_AFTER_S // 60)]
    assert rivers(polled(*polls)) == ["Aare", "Inn"]
    assert rivers(polled(*polls, [graver])) == ["Inn"]


@pytest.mark.parametrize(
    "polls",
    [
        [[spot("a")], [spot("b", 0, "Inn")]],
        [[spot("a"), spot("b", 1, "Inn")], [spot("b", 1, "Inn")]],
        [[spot("a"), spot("c", river="Po")], [spot("b", 1, "Inn")]],
        [[spot("a")], [spot("b", 1, "Inn", severity="Minor", certainty="Unlikely")]],
        [[spot("a")], [spot("b", 1, "Inn", message={"sender": "another"})]],
    ],
    ids=["sent with it", "listed with it", "one of two", "no warning", "another sender"],
)
def test_a_message_that_may_not_be_a_successor_leaves_the_absent_one_in_force(polls):
    assert "Aare" in rivers(polled(*polls))


def test_a_successor_may_appear_exactly_as_long_before_as_the_absence_must_last():
    old, new = spot("a"), spot("b", 1, "Inn")
    assert rivers(polled([old], *[[old, new]] * (GONE_AFTER_S // 60), [new])) == ["Inn"]


def test_a_message_that_has_its_own_update_is_not_also_anothers_predecessor():
    update, other = spot("b", 1, "Aare rises", "a"), spot("c", 2, "Inn")
    desk = polled([spot("a")], [update, other])
    assert not any(one.reissued_as for one in desk.archive.messages.values())


def test_a_cancel_spares_a_warning_that_was_wrongly_guessed_to_succeed_its_message():
    old, new = spot("a"), spot("b", 1, "Inn")
    ending = spot("x", 2, refs="a", message={"msgType": "Cancel"})
    desk = polled([old], [new], [old, new], [old, new, ending])
    assert (rivers(desk), desk.reasons()) == (["Inn"], ["cancelled"])


@pytest.mark.parametrize(("is_listed", "standing"), [(True, ["Inn"]), (False, ["Aare", "Inn"])])
def test_an_absent_message_ends_whole_at_once_if_a_listed_one_references_it(is_listed, standing):
    desk, update = polled([spot("a")]), spot("b", 1, "Inn", "a", FAR)
    desk.issue(update)
    desk.poll(*[update] * is_listed, now=NOW + 60)
    assert rivers(desk) == standing


def test_one_poll_ends_nothing_even_if_no_absence_is_allowed():
    desk = Desk()
    desk.feed = CompleteFeed("feed", desk.archive, gone_after_s=0)
    signed = [desk.poll(*listed, now=NOW + at) for at, listed in enumerate([[spot("a")], [], []])]
    assert signed[1:] == [[], [(0, 1, True)]]


def test_an_unreadable_entry_that_came_with_a_message_keeps_it_in_force():
    assert rivers(polled([spot("a"), "broken"], *[["broken"]] * 7)) == ["Aare"]


@pytest.mark.parametrize(("complete", "reasons"), [(["feed"], ["unlisted"]), (["other"], [])])
def test_a_feed_that_is_no_longer_complete_ends_nothing(complete, reasons):
    desk = polled([spot("a")])
    keep_only(desk.archive, complete)
    assert desk.archive.has_changes == (not reasons)
    for later in (60, 600):
        desk.poll(now=NOW + later)
    assert desk.reasons() == reasons


def test_a_poll_that_lists_the_same_again_leaves_nothing_to_work_out_or_store():
    desk = polled([spot("a")])
    desk.archive.unsaved.clear()
    desk.feed.note_listed(list(desk.archive.messages), NOW)
    assert (desk.archive.has_changes, desk.archive.unsaved) == (False, set())


def test_each_of_many_moved_warnings_continues_the_nearest_event_of_its_kind(monkeypatch):
    def bulletin(name, second, refs, shift):
        blocks = [
            flood(f"{kind} {lat}", f"<circle>{lat},{11 + shift * side} 60</circle>", kind)
            for lat in (10, 20, 30)
            for side, kind in ((-1, "Flood"), (1, "Wind"))
        ]
        return cap(name, *blocks[:: 1 if shift > 0 else -1], sent=NOW + second, refs=refs)

    monkeypatch.setattr(pairing, "_MOST_COMPARED", 1)
    monkeypatch.setattr(pairing, "distance", None)  # so no pair may be compared in every respect
    desk = Desk()
    desk.issue(bulletin("a", 0, "", 0.01))
    before = [one.headline for one in texts(desk)]
    events = [one.event_id for one in desk.events]
    assert desk.issue(bulletin("b", 1, "a", -0.01)) == [(n, 1, False) for n in range(6)]
    after = dict(zip((one.event_id for one in desk.events), texts(desk), strict=True))
    assert [after[one].headline for one in events] == before


def test_a_new_warning_of_a_family_does_not_continue_an_event_that_it_is_not_linked_to():
    desk = Desk()
    desk.issue(spot("a", **vtec("NEW", "FL.W")))
    ending, other = spot("x", 1, **vtec("CAN", "FL.W")), flood("Inn", FAR, **vtec("NEW", "FL.W", 2))
    assert desk.issue(ending, cap("b", other, sent=NOW + 2)) == [(0, 1, True), (1, 0, False)]
