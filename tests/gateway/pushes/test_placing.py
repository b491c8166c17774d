"""Messages with zone codes alone, placed by the geometry of their WIS2 notifications."""

import asyncio
import json
import time
from unittest.mock import AsyncMock, Mock

import pytest

from tests.cap.kit import box, info, square, write_table, zones
from tests.gateway.kit import live
from tests.gateway.pushes.kit import (
    BERGEN,
    MADRID,
    OSLO,
    PATRAS,
    TOPIC,
    TOWNS,
    Agency,
    around,
    notification,
    reached,
    with_geometry,
)
from tests.harness import shared_cap
from warnrelay.cap.areas.geocodes import Geocodes
from warnrelay.cap.areas.shapes import read_circle
from warnrelay.cap.convert import Rules
from warnrelay.cap.reading.signature import read_signers
from warnrelay.gateway.config import Feed
from warnrelay.gateway.feed_settings import FeedSettings
from warnrelay.gateway.inbox import Inbox
from warnrelay.gateway.pushes import listener, memory, placing
from warnrelay.gateway.pushes.announcement import Box
from warnrelay.gateway.pushes.memory import PushMemory
from warnrelay.gateway.pushes.notification import read_notification
from warnrelay.gateway.store import state
from warnrelay.gateway.warnings.planner import Planner

GALE = live("gale", info([zones(1), zones(2)]))


@pytest.fixture(autouse=True)
def no_waits(monkeypatch):
    monkeypatch.setattr(placing, "GATHER_S", 0)
    monkeypatch.setattr(listener, "PARTS_WAIT_S", 0)


def announce(geometry, message=GALE, **properties):
    data_id = json.dumps([geometry, properties])
    return with_geometry(notification(data_id, inline=message), geometry, **properties)


class Gateway:
    def __init__(self, signers=(), **rules):
        settings = FeedSettings(url="mqtt://127.0.0.1", topics=[TOPIC])
        self.feed = Feed(settings, Rules(**rules), None, None, signers)
        self.planner, self.memory = Planner(), PushMemory()

    def hear(self, *payloads, feeds=1):
        """Share out a burst among new listeners, and return the towns that are then warned."""

        async def follow(inbox, some):
            self.listener = one = listener.Listener(self.feed, inbox, self.memory, AsyncMock())
            async with one._group:
                for payload in some:
                    one.push(read_notification(payload))

        async def run():
            inbox = Inbox(self.planner.archive, Mock())
            await asyncio.gather(*(follow(inbox, payloads[n::feeds]) for n in range(feeds)))

        asyncio.run(run())
        self.planner.settle(now := int(time.time()))
        return reached([event.draft for event in self.planner.due(now)])


def test_meteoalarms_real_notifications_place_a_message():
    for path in shared_cap("push/*.json"):
        real = json.loads(path.read_bytes())
        rain = live("rain", info(zones(1))).decode()
        real["properties"]["content"] = {"encoding": "utf-8", "value": rain}
        real["links"] = []
        assert Gateway().hear(json.dumps(real).encode()) == {PATRAS}


@pytest.mark.parametrize("feeds", [1, 2])
def test_the_areas_of_one_message_add_up_and_madrid_hears_no_gale(feeds):
    parts = [announce(around(town)) for town in (OSLO, BERGEN)]
    assert Gateway().hear(*parts, feeds=feeds) == {OSLO, BERGEN}


def test_a_later_area_is_added_even_if_its_file_is_spelt_otherwise():
    gateway = Gateway()
    assert gateway.hear(announce(around(OSLO))) == {OSLO}
    assert gateway.hear(announce(around(BERGEN), GALE + b"\n")) == {OSLO, BERGEN}


def test_a_burst_for_one_document_converts_it_once():
    gateway = Gateway()
    parts = [announce(around((60, n / 10)), indexArea=n) for n in range(400)]
    assert gateway.hear(*parts) >= {OSLO, BERGEN}
    assert gateway.listener.tally.results["converted"] == 1


def test_a_multipolygon_places_a_message():
    both = {
        "type": "MultiPolygon",
        "coordinates": [around(one)["coordinates"] for one in (OSLO, BERGEN)],
    }
    assert Gateway().hear(announce(both)) == {OSLO, BERGEN}


def test_a_message_goes_everywhere_if_the_notification_of_an_area_is_lost():
    first, second = (announce(around(town), indexArea=0) for town in (OSLO, BERGEN))
    assert Gateway().hear(first, second) == {OSLO, BERGEN}
    assert Gateway().hear(first) == TOWNS


@pytest.mark.parametrize(
    "geometry",
    [
        None,
        "Norway",
        {"type": "Point", "coordinates": [10, 60]},
        {"type": "Polygon", "coordinates": []},
        {"type": "MultiPolygon", "coordinates": []},
        *(
            {"type": "Polygon", "coordinates": [ring]}
            for ring in (
                [[10, 60]] * 4,
                [[10, 60], [11, 61], [10, 60]],
                [*square(60, 10), [float("nan"), 60]],
                [*square(60, 10), [10**400, 60]],
                [*square(60, 10), [10]],
                square(95, 10),
                square(-80, 30, size=100),
                [[179, 0], [-179, 0], [-179, 1], [179, 1], [179, 0]],
            )
        ),
    ],
)
def test_a_geometry_that_is_no_area_places_nothing_whatever_the_others_say(geometry):
    bad, good = announce(geometry), announce(around(OSLO))
    for first, second in ((bad, good), (good, bad)):
        gateway = Gateway()
        gateway.hear(first)
        assert gateway.hear(second) == TOWNS


def test_shapes_tables_and_the_fallback_area_decide_first(tmp_path):
    drawn = live("drawn", info(box(40, -4, 41, -3)))
    assert Gateway().hear(announce(around(OSLO), drawn)) == {MADRID}
    rows = [({"UGC": code}, square(40, -4, size=1)) for code in ("QQZ001", "QQZ002")]
    write_table(table := tmp_path / "zones.geojson", *rows)
    for rules in ({"geocodes": Geocodes(table)}, {"fallback": [read_circle("40.4,-3.7 20")]}):
        assert Gateway(**rules).hear(announce(around(OSLO))) == {MADRID}


def test_unsigned_geometry_does_not_narrow_a_signed_message(tmp_path):
    agency = Agency(tmp_path / "agency.pem")
    payload = announce(around(OSLO), agency.sign(GALE))
    gateway = Gateway(read_signers([agency.path]))
    assert gateway.hear(payload) == TOWNS
    gateway.feed = gateway.feed._replace(signers=())  # nor does another feed's copy
    assert gateway.hear(payload) == TOWNS


@pytest.mark.parametrize("limit", ["MAX_BOXES", "MAX_BOXES_OF_ONE"])
def test_at_a_limit_a_message_goes_everywhere(monkeypatch, limit):
    monkeypatch.setattr(memory, limit, 1)
    gateway = Gateway()
    assert gateway.hear(announce(around(OSLO))) == {OSLO}
    assert gateway.hear(announce(around(BERGEN))) == TOWNS
    assert gateway.hear(announce(around(OSLO))) == TOWNS


def test_a_feed_that_comes_back_still_knows_the_topics_that_its_session_may_have():
    before = PushMemory()
    assert (before.change_topics("a", ["x", "y"]), before.change_topics("b", ["z"])) == ([], [])
    before.keep_only([])
    after = PushMemory(rows=before.take_changes(is_whole=True))
    assert after.change_topics("a", ["y", "z"]) == ["x"]


def test_the_store_keeps_the_client_id_and_only_the_boxes_of_held_messages(tmp_path):
    gateway = Gateway()
    gateway.memory = state.load(path := tmp_path / "gateway.db").pushes
    gateway.hear(announce(around(OSLO)))
    gateway.memory.add("forgotten", [Box(0, 0, 1, 1)])
    changes = state.take_everything(gateway.planner.archive, {})
    state.save(path, changes._replace(pushes=gateway.memory.take_changes(is_whole=True)))
    loaded = state.load(path).pushes
    (held,) = gateway.planner.archive.messages
    assert loaded.boxes_of(held) == gateway.memory.boxes_of(held) != frozenset()
    assert loaded.take_changes(is_whole=False) == {"forgotten": None}
    assert loaded.client_id("a") == gateway.memory.client_id("a") != loaded.client_id("b")
    path.unlink()
    assert state.load(path).pushes.client_id("a") != loaded.client_id("a")
