"""The tracker and the sinks' outbox as rows."""

import json
import sqlite3
from typing import Any

from warnrelay.core.delivery.sink_queue import Notice
from warnrelay.core.delivery.tracker import TrackedEvent, TrackerState
from warnrelay.store.database import replace_rows


def read(db: sqlite3.Connection, meta: dict[str, Any]) -> TrackerState:
    state = TrackerState(newest=dict(json.loads(meta.get("newest_timestamps", "[]"))))
    for row in db.execute("SELECT * FROM posts ORDER BY rowid"):
        state.posts[row["origin_key_id"], row["event_id"]] = TrackedEvent(
            packet=row["packet"],
            pubkey=row["pubkey"],
            test=row["test"],
            lapses_s=row["lapses_s"],
            keep_until=row["keep_until"],
            told=tuple(json.loads(row["told"])),
        )
    for row in db.execute("SELECT * FROM outbox ORDER BY number"):
        state.notices[row["number"]] = Notice(
            number=row["number"],
            sink=row["sink"],
            event=row["origin_key_id"] << 32 | row["event_id"],
            urgent=row["urgent"],
            lapses_s=row["lapses_s"],
            body=row["body"],
        )
    return state


def write(db: sqlite3.Connection, state: TrackerState) -> None:
    newest = json.dumps(list(state.newest.items()))
    db.execute("REPLACE INTO meta VALUES ('newest_timestamps', ?)", [newest])
    ended = [key for key, post in state.posts.items() if post is None]
    db.executemany("DELETE FROM posts WHERE origin_key_id = ? AND event_id = ?", ended)
    posts = [(*key, *post[:-1], json.dumps(post.told)) for key, post in state.posts.items() if post]
    replace_rows(db, "posts", posts)
    done = [(number,) for number, notice in state.notices.items() if notice is None]
    db.executemany("DELETE FROM outbox WHERE number = ?", done)
    notices = [(*n[:2], *divmod(n.event, 1 << 32), *n[3:]) for n in state.notices.values() if n]
    replace_rows(db, "outbox", notices)
