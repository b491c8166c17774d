"""A new file appears whole or not at all."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import partial

import pytest

from warnrelay.store import database
from warnrelay.store.state_schema import SCHEMA


class PlainConnection(sqlite3.Connection):
    """As in a Python whose SQLite was built without these two."""

    def __getattribute__(self, name):
        if name in ("serialize", "deserialize"):
            raise AttributeError(name)
        return super().__getattribute__(name)


def test_a_file_is_created_by_a_python_that_cannot_serialize(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=PlainConnection))
    path = tmp_path / "state.db"
    with closing(database.writing(path, SCHEMA, mode=0o600)) as db:
        assert not hasattr(db, "serialize")
    with database.reading(path, SCHEMA) as db:
        assert db.execute("PRAGMA user_version").fetchone()[0] == len(SCHEMA.migrations)
    assert list(tmp_path.iterdir()) == [path]
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_creation_that_runs_out_of_room_leaves_nothing(tmp_path):
    cramped = replace(SCHEMA, migrations=("PRAGMA max_page_count = 2", *SCHEMA.migrations))
    with pytest.raises(OSError, match=r"state\.db: cannot be created .*full"):
        database.writing(tmp_path / "state.db", cramped)
    assert list(tmp_path.iterdir()) == []
