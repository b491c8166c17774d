import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from tests.kit import MASTER, NOW, OTHER, alert, new, pipeline, refresh, revoke
from warnrelay.store import database
from warnrelay.store.state import SCHEMA, Batch, Store


@pytest.fixture
def node(tmp_path):
    node = pipeline()
    packets = [new(2, 8), revoke(1 << 63, 8), refresh((1 << 64) - 1), *map(alert, range(300))]
    assert [node.judge(packet, NOW).reason for packet in packets] == [None] * 303
    with closing(Store(tmp_path, MASTER.public_key)) as store:
        store.save(Batch(NOW, node.registry.state(), entries=node.replay.unsaved))
    return node


def execute(path, sql):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(sql)


def overwrite(path, at, data):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(data)


def test_what_is_saved_loads_whole(node, tmp_path):
    stored = Store(tmp_path, MASTER.public_key).load()
    assert stored.registry.advisories() == node.registry.advisories()
    assert stored.registry.revoked == {OTHER.public_key}
    assert dict(stored.replay.items()) == dict(node.replay.items())


def test_deleted_entries_and_forgotten_origins_leave_the_store(node, tmp_path):
    with closing(Store(tmp_path, MASTER.public_key)) as store:
        store.save(Batch(NOW, entries={(7, 5): None}))
        assert len(store.load().replay) == 299
        store.save(Batch(NOW, forgotten={7}, entries={(7, 1): node.replay.get(7, 1)}))
        assert len(store.load().replay) == 1


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.write_bytes(b"junk" * 2000), "damaged.*move the state folder"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (lambda path: overwrite(path, 45_056, b"\xff" * 8192), "damaged"),
        (lambda path: execute(path, "DROP TABLE revoked"), "damaged"),
        (lambda path: execute(path, "UPDATE advisories SET packet = zeroblob(86)"), "damaged"),
        (lambda path: execute(path, "PRAGMA user_version = 99"), "newer.*Upgrade"),
        (lambda path: execute(path, "REPLACE INTO meta VALUES ('master_key', x'ab')"), "key ab"),
    ],
)
def test_a_store_that_cannot_be_trusted_is_refused_untouched(node, tmp_path, harm, message):
    harm(tmp_path / "state.db")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(database.StoreError, match=message):
        Store(tmp_path, MASTER.public_key).load()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_older_file_is_read_as_it_is_and_migrated_when_written(node, tmp_path):
    path = tmp_path / "state.db"
    later = replace(SCHEMA, migrations=(*SCHEMA.migrations, "CREATE TABLE extra (a)"))
    before = path.read_bytes()
    with database.reading(path, later) as db:
        assert db.execute("SELECT count(*) FROM replay LEFT JOIN extra").fetchone()[0] == 300
    assert path.read_bytes() == before
    with closing(database.writing(path, later)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (len(later.migrations),)
