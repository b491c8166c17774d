"""Each sample was written by the release that introduced its format, and must open for ever.

Never regenerate one. A new format gets a new sample beside it.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.cap.kit import cap
from tests.cap.test_events import Desk
from tests.harness import cli, key_file
from tests.kit import CANCEL, MASTER, NOW, ORIGIN, OTHER, alert, refresh
from warnrelay.cap.hazards import HazardTable
from warnrelay.core.infoplane import read_alerts, read_registry
from warnrelay.core.origins import Origin
from warnrelay.gateway import state
from warnrelay.origin import master
from warnrelay.store import ledger
from warnrelay.store.database import StoreError
from warnrelay.store.state import Store
from warnrelay.wire import Hazard

HERE = Path(__file__).parent
AGENCY = Origin(7, ORIGIN.public_key, "Sample agency", "2.49.0.0.392.0")
SIGNER = f"7 {ORIGIN.public_key.hex()}"


def test_a_store_of_format_1_opens_whole(tmp_path):
    shutil.copy(HERE / "state-1.db", tmp_path / "state.db")
    store = Store(tmp_path, MASTER.public_key)
    registry, replay, tracker = (
        getattr(store.load(), part) for part in ("registry", "replay", "tracker")
    )
    assert (registry.version, registry.heard_version, registry.in_sync) == (5, 6, False)
    assert (registry.origins, registry.revoked) == ({7: AGENCY}, {OTHER.public_key})
    assert (registry.file.version, registry.snapshot.serial, len(registry.advisories())) == (
        1,
        4,
        4,
    )
    assert (registry.revocations.barred_ids, registry.announcements) == ({99}, {refresh(6): NOW})
    assert replay.holds(alert(2, 1, flags=CANCEL))
    assert {key: post.told for key, post in tracker.posts.items()} == {
        (7, 9): (),
        (7, 1): ("sink",),
    }
    assert (len(tracker.notices), tracker.newest) == (3, {7: NOW})
    assert [change["action"] for change in store.registry_log()] == ["edited"]


def test_a_ledger_of_format_1_goes_on_from_where_it_was(tmp_path):
    shutil.copy(HERE / "ledger-1.db", tmp_path / master.LEDGER)
    key_file(tmp_path / master.KEY, MASTER)
    with master.opened(tmp_path) as opened:
        assert (opened.origins, len(opened.advisories())) == ({7: AGENCY}, 3)
        opened.retire(7)
        assert (opened.base.version, opened.base.serial) == (4, 5)


def test_a_gateway_state_of_format_1_goes_on_from_where_it_was(tmp_path):
    desk = Desk()
    desk.events = state.load(Path(shutil.copy(HERE / "gateway-1.db", tmp_path)), SIGNER)
    assert desk.issue(cap("a")) == []
    assert desk.issue(cap("c", refs="b", sent=NOW + 2, msgType="Cancel")) == [(0, 2, True)]


def test_documents_and_tables_of_format_1_are_read():
    document = read_registry((HERE / "registry-1.txt").read_text(), MASTER.public_key)
    assert (document.snapshot.origins, len(document.advisories)) == ((AGENCY,), 3)
    assert list(read_alerts((HERE / "alerts-1.bin").read_bytes())) == [
        alert(1),
        alert(2, 1, flags=CANCEL),
    ]
    assert HazardTable(HERE / "hazards-1.toml").specific([], ["FRW"]) is Hazard.WILDFIRE
    env = {
        "WARNRELAY_TRUST__MASTER_KEY": MASTER.public_key.hex(),
        "WARNRELAY_TRUST__REGISTRY_FILE": str(HERE / "registry-1.toml"),
    }
    assert "Sample agency  2.49.0.0.392.0" in cli("registry", "show", env=env).stdout


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("state", lambda path: Store(path.parent, MASTER.public_key).load()),
        ("ledger", ledger.load),
        ("gateway", lambda path: state.load(path, SIGNER)),
    ],
)
def test_a_newer_format_is_refused_untouched(tmp_path, name, load):
    shutil.copy(HERE / f"{name}-1.db", path := tmp_path / f"{name}.db")
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(StoreError, match="newer"):
        load(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])
