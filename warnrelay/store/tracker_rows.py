"""The tracker and the sinks' outbox as rows."""

import json
import sqlite3
from typing import Any

from warnrelay.core.delivery.sink_queue import Notice
from warnrelay.core.delivery.tracker import TrackedEvent, TrackerState
from warnrelay.store.database import replace_rows


def read(db: sqlite3.Connection, meta: dict[str, Any]) -> TrackerState:
    state = TrackerState(newest=dict(json.loads(meta.get("newest_timestamps", "[]"))))
    for origin, event_id, *post, told in db.execute("SELECT * FROM posts ORDER BY rowid"):
        state.posts[origin, event_id] = TrackedEvent._make([*post, tuple(json.loads(told))])
    for number, sink, origin, event_id, *rest in db.execute("SELECT * FROM outbox ORDER BY number"):
        state.notices[number] = Notice(number, sink, origin << 32 | event_id, *rest)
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
