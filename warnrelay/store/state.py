"""A node's store: the registry and its audit trail, the replay state, and what sinks are owed."""

import errno
import json
import os
import sqlite3
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from warnrelay.core.delivery.tracker import TrackerState
from warnrelay.core.describe import Json
from warnrelay.core.registry import Registry, RegistryState
from warnrelay.core.replay import Entry, ReplayCache
from warnrelay.errors import OperationError
from warnrelay.store import database, registry_rows, tracker_rows
from warnrelay.store.database import Schema, StoreError

MAX_LOG_ROWS = 100_000

SCHEMA = Schema(
    name="store",
    application_id=int.from_bytes(b"WRNs"),
    migrations=(
        """
        CREATE TABLE meta (key TEXT PRIMARY KEY, value NOT NULL);
        CREATE TABLE advisories (packet BLOB NOT NULL);
        CREATE TABLE notices (packet BLOB NOT NULL, forwarded_at INTEGER NOT NULL);
        CREATE TABLE revoked (pubkey BLOB NOT NULL);
        CREATE TABLE registry_log (id INTEGER PRIMARY KEY, change TEXT NOT NULL);
        CREATE TABLE replay (
            origin_key_id INTEGER NOT NULL, event_id INTEGER NOT NULL, seq INTEGER NOT NULL,
            live_until INTEGER NOT NULL, keep_until INTEGER NOT NULL, accepted INTEGER NOT NULL,
            by_arrival INTEGER NOT NULL, packet BLOB NOT NULL, UNIQUE (origin_key_id, event_id)
        );
        CREATE TABLE posts (
            origin_key_id INTEGER NOT NULL, event_id INTEGER NOT NULL, packet BLOB NOT NULL,
            pubkey BLOB NOT NULL, test INTEGER NOT NULL, lapses_s INTEGER NOT NULL,
            keep_until INTEGER NOT NULL, told TEXT NOT NULL, UNIQUE (origin_key_id, event_id)
        );
        CREATE TABLE outbox (
            number INTEGER PRIMARY KEY, sink TEXT NOT NULL, origin_key_id INTEGER NOT NULL,
            event_id INTEGER NOT NULL, urgent INTEGER NOT NULL, lapses_s INTEGER NOT NULL,
            body TEXT NOT NULL
        )
        """,
    ),
    if_damaged="Restore it from a backup, or move the state folder away: the node then starts "
    "afresh from its registry file or sync URLs. Make sure first that these hold no revoked key.",
)


@dataclass(slots=True)
class Batch:
    """Changes that reach the disk together or not at all."""

    saved_at: int
    registry: RegistryState | None = None
    log: list[Json] = field(default_factory=list)
    forgotten: set[int] = field(default_factory=set)  # origins whose entries go
    entries: dict[tuple[int, int], Entry | None] = field(default_factory=dict)
    tracker: TrackerState | None = None
    whole: bool = False  # the batch holds everything, and replaces what is stored


@dataclass(slots=True)
class Stored:
    """What a node starts from."""

    registry: Registry = field(default_factory=Registry)
    replay: ReplayCache = field(default_factory=ReplayCache)
    tracker: TrackerState = field(default_factory=TrackerState)
    saved_at: int = 0


class Store:
    """`state.db`, and the lock on its folder."""

    def __init__(self, folder: Path, master_key: bytes) -> None:
        self.path = folder / "state.db"
        self._master_key = master_key
        self._db: sqlite3.Connection | None = None
        self._lock: int | None = None

    def lock(self) -> None:
        self._lock = claim_folder(self.path.parent)

    def load(self, *, registry_only: bool = False) -> Stored:
        if not self._exists():
            return Stored()
        with database.reading(self.path, SCHEMA) as db:
            meta = self._meta(db)
            stored = Stored(Registry(registry_rows.read(db, meta, self._master_key)))
            stored.saved_at = meta.get("saved_at", 0)
            if not registry_only:
                stored.tracker = tracker_rows.read(db, meta)
                for row in db.execute("SELECT * FROM replay"):
                    if not isinstance(row["packet"], bytes) or len(row["packet"]) < 132:
                        raise ValueError("a stored alert is not a packet")
                    entry = Entry(**{name: row[name] for name in Entry._fields})
                    stored.replay.restore(row["origin_key_id"], row["event_id"], entry)
            return stored

    def registry_log(self) -> list[Json]:
        if not self._exists():
            return []
        with database.reading(self.path, SCHEMA) as db:
            self._meta(db)
            rows = db.execute("SELECT change FROM registry_log ORDER BY id")
            return [json.loads(change) for (change,) in rows]

    def save(self, batch: Batch) -> None:
        """Raises OSError or sqlite3.Error; the next call then opens the file anew."""
        try:
            if self._lock is None:
                self.lock()
            self._db = self._db or database.writing(self.path, SCHEMA)
            with self._db:
                self._write(self._db, batch)
        except (OSError, sqlite3.Error):
            self._disconnect()
            raise

    def close(self) -> None:
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _disconnect(self) -> None:
        if db := self._db:
            self._db = None
            db.close()

    def _exists(self) -> bool:
        try:
            return self.path.exists()
        except PermissionError:
            raise StoreError(f"{self.path}: cannot be read; run as the user who owns it") from None

    def _meta(self, db: sqlite3.Connection) -> dict[str, Any]:
        meta = dict(db.execute("SELECT key, value FROM meta"))
        if meta.get("master_key", self._master_key) != self._master_key:
            raise StoreError(
                f"{self.path}: the store belongs to master key {bytes(meta['master_key']).hex()}, "
                "not to trust.master_key, and was left untouched. Correct the key, or give this "
                "mesh its own state_dir."
            )
        return meta

    def _write(self, db: sqlite3.Connection, batch: Batch) -> None:
        meta = {"master_key": self._master_key, "saved_at": batch.saved_at}
        db.executemany("REPLACE INTO meta VALUES (?, ?)", meta.items())
        if batch.registry:
            registry_rows.write(db, batch.registry)
        if batch.log:
            rows = [(json.dumps(change),) for change in batch.log]
            db.executemany("INSERT INTO registry_log (change) VALUES (?)", rows)
            db.execute(
                "DELETE FROM registry_log WHERE id <= last_insert_rowid() - ?", [MAX_LOG_ROWS]
            )
        for table in ("replay", "posts", "outbox") if batch.whole else ():
            db.execute(f"DELETE FROM {table}")
        db.executemany("DELETE FROM replay WHERE origin_key_id = ?", zip(batch.forgotten))
        gone = [key for key, entry in batch.entries.items() if entry is None]
        db.executemany("DELETE FROM replay WHERE origin_key_id = ? AND event_id = ?", gone)
        database.replace_rows(db, "replay", [key + e for key, e in batch.entries.items() if e])
        if batch.tracker:
            tracker_rows.write(db, batch.tracker)


def claim_folder(folder: Path) -> int | None:
    """Make and lock a state folder. None if a full or read-only disk prevents making it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK) and not os.statvfs(folder).f_flag & os.ST_RDONLY:
            raise PermissionError(errno.EACCES, "this user may not write there")
        return database.lock_folder(folder)
    except OSError as error:
        if error.errno in (errno.EROFS, errno.ENOSPC, errno.EDQUOT):
            return None
        raise OperationError(f"state_dir: cannot use {folder}: {error.strerror}") from None
