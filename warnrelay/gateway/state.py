"""The gateway's store: its events, and what it knows of CAP messages."""

import json
from contextlib import closing
from dataclasses import asdict, astuple
from pathlib import Path
from typing import NamedTuple

from warnrelay.cap.events import Events, Memory, Track
from warnrelay.store import database
from warnrelay.store.database import Schema
from warnrelay.wire import Alert

SCHEMA = Schema(
    name="gateway state",
    application_id=int.from_bytes(b"WRNg"),
    migrations=(
        """
        CREATE TABLE meta (key TEXT PRIMARY KEY, value NOT NULL);
        CREATE TABLE events (event_id INTEGER PRIMARY KEY, track TEXT NOT NULL);
        CREATE TABLE messages (
            key TEXT PRIMARY KEY, sent_s INTEGER NOT NULL, superseded INTEGER NOT NULL,
            keep_until INTEGER NOT NULL
        )
        """,
    ),
    if_damaged="Move the state folder away. Alerts in force are then issued again as new events, "
    "and the old ones run out uncancelled. An old backup would reuse seqs, so do not restore one.",
)


class Changes(NamedTuple):
    tracks: dict[int, str | None]
    messages: dict[str, tuple[object, ...] | None]


def load(path: Path, origin: str) -> Events:
    """`origin` names the key id and key. Under another, events in force begin afresh."""
    events = Events()
    if not path.exists():
        return events
    with database.reading(path, SCHEMA) as db:
        tracks = [_track(text) for (text,) in db.execute("SELECT track FROM events")]
        rows = db.execute("SELECT * FROM messages")
        events.restore(tracks, {key: Memory(*rest) for key, *rest in rows})
        if dict(db.execute("SELECT * FROM meta")).get("origin", origin) != origin:
            events.begin_afresh()
    return events


def changes(events: Events) -> Changes:
    """Takes what is unsaved. If writing it fails, hand it to `put_back`."""
    tracks = {key: events.tracks.get(key) for key in events.unsaved_tracks}
    messages = {key: events.messages.get(key) for key in events.unsaved_messages}
    events.unsaved_tracks, events.unsaved_messages = set(), set()
    return Changes(
        {key: json.dumps(asdict(t), default=bytes.hex) if t else None for key, t in tracks.items()},
        {key: astuple(memory) if memory else None for key, memory in messages.items()},
    )


def put_back(events: Events, unsaved: Changes) -> None:
    events.unsaved_tracks.update(unsaved.tracks)
    events.unsaved_messages.update(unsaved.messages)


def save(path: Path, origin: str, unsaved: Changes) -> None:
    tracks, messages = unsaved.tracks.items(), unsaved.messages.items()
    with closing(database.writing(path, SCHEMA)) as db, db:
        db.execute("REPLACE INTO meta VALUES ('origin', ?)", [origin])
        db.executemany("DELETE FROM events WHERE event_id = ?", [(k,) for k, v in tracks if not v])
        db.executemany("DELETE FROM messages WHERE key = ?", [(k,) for k, v in messages if not v])
        database.replace_rows(db, "events", [(key, text) for key, text in tracks if text])
        database.replace_rows(db, "messages", [(key, *row) for key, row in messages if row])


def _track(text: str) -> Track:
    fields = json.loads(text)
    shapes = {"polygon": tuple(map(tuple, fields["draft"]["polygon"])), "replaces": ()}
    draft = Alert(**fields["draft"] | shapes)
    return Track(**fields | {"draft": draft, "packet": bytes.fromhex(fields["packet"])})
