"""The gateway's store: its events, and what it knows of CAP messages."""

import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, replace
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
    """Copies of what is to be written, safe to use on another thread. None deletes the row."""

    tracks: dict[int, str | None]  # as JSON, whose keys are the field names of Track and Alert
    messages: dict[str, Memory | None]


def load(path: Path, origin: str) -> Events:
    """`origin` names the key id and key. Under another, events in force begin afresh."""
    events = Events()
    if not path.exists():
        return events
    with database.reading(path, SCHEMA) as db:
        tracks = [_track(text) for (text,) in db.execute("SELECT track FROM events")]
        rows = db.execute("SELECT key, sent_s, superseded, keep_until FROM messages")
        messages = {
            key: Memory(sent_s=sent_s, superseded=superseded, keep_until=keep_until)
            for key, sent_s, superseded, keep_until in rows
        }
        events.restore(tracks, messages)
        meta = dict(db.execute("SELECT key, value FROM meta"))
        if meta.get("origin", origin) != origin:
            events.begin_afresh()
    return events


def load_answering_relays(path: Path) -> list[str]:
    """The labels of those that have spoken the link protocol, whose silence means trouble."""
    if not path.exists():
        return []
    with database.reading(path, SCHEMA) as db:
        meta = dict(db.execute("SELECT key, value FROM meta"))
        return list(json.loads(meta.get("answering_relays", "[]")))


def changes(events: Events) -> Changes:
    """Takes what is unsaved. If writing it fails, hand it to `put_back`."""
    unsaved = Changes(tracks={}, messages={})
    for event_id in events.unsaved_tracks:
        track = events.tracks.get(event_id)
        unsaved.tracks[event_id] = _json(track) if track else None
    for key in events.unsaved_messages:
        memory = events.messages.get(key)
        unsaved.messages[key] = replace(memory) if memory else None
    events.unsaved_tracks = set()
    events.unsaved_messages = set()
    return unsaved


def put_back(events: Events, unsaved: Changes) -> None:
    events.unsaved_tracks.update(unsaved.tracks)
    events.unsaved_messages.update(unsaved.messages)


def save(path: Path, origin: str, unsaved: Changes, answering_relays: Sequence[str] = ()) -> None:
    gone_tracks = [(event_id,) for event_id, text in unsaved.tracks.items() if not text]
    gone_messages = [(key,) for key, memory in unsaved.messages.items() if not memory]
    tracks = [(event_id, text) for event_id, text in unsaved.tracks.items() if text]
    messages = [
        (key, memory.sent_s, memory.superseded, memory.keep_until)
        for key, memory in unsaved.messages.items()
        if memory
    ]
    with closing(database.writing(path, SCHEMA)) as db, db:
        db.execute("REPLACE INTO meta (key, value) VALUES ('origin', ?)", [origin])
        relays = json.dumps(answering_relays)
        db.execute("REPLACE INTO meta (key, value) VALUES ('answering_relays', ?)", [relays])
        db.executemany("DELETE FROM events WHERE event_id = ?", gone_tracks)
        db.executemany("DELETE FROM messages WHERE key = ?", gone_messages)
        database.replace_rows(db, "events (event_id, track)", tracks)
        database.replace_rows(db, "messages (key, sent_s, superseded, keep_until)", messages)


def _json(track: Track) -> str:
    return json.dumps(asdict(track), default=bytes.hex)


def _track(text: str) -> Track:
    fields = json.loads(text)
    draft = fields["draft"]
    draft["polygon"] = tuple(map(tuple, draft["polygon"]))
    draft["replaces"] = ()
    fields["draft"] = Alert(**draft)
    fields["packet"] = bytes.fromhex(fields["packet"])
    return Track(**fields)
