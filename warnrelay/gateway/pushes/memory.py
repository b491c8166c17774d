"""The state that pushed feeds keep across a restart."""

import json
import secrets
import socket
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from hashlib import sha256
from pathlib import Path

from warnrelay.cap.held import digest
from warnrelay.gateway.pushes.announcement import WORLD, Box
from warnrelay.service.logs import log

MAX_BOXES = 50_000  # of all messages. Those of the oldest message are forgotten first.
MAX_BOXES_OF_ONE = 1000  # with more, a message goes everywhere
MAX_TOPICS = 10_000  # of all feeds, past and present. The oldest are forgotten.
_SECRET = "secret"
_TOPICS = "topics"
_WAITING = "waiting "  # begins a notification's key, which goes on with its hash and its feed


class PushMemory:
    """Holds a secret, the topics asked for, messages' boxes, and notifications not yet read.

    It starts from the rows of the store in `folder`, without the boxes of messages that are no
    longer `held`, and hands the store what has changed as rows.
    """

    def __init__(
        self, folder: Path = Path(), rows: Mapping[str, str] = {}, held: Container[str] = ()
    ) -> None:
        self._secret = secrets.token_hex(16)
        self._location = f"{socket.gethostname()} {folder.resolve()}"
        self._boxes: dict[str, frozenset[Box]] = {}  # by a message's id
        self._count = 0
        self._topics: list[tuple[str, str]] = []  # a feed, and a topic that its session may have
        self._notifications: dict[str, bytes] = {}  # by their rows' keys
        self.unsaved = {_SECRET}
        for key, row in rows.items():
            if key == _SECRET:
                self._secret = row
                self.unsaved.discard(key)
            elif key == _TOPICS:
                self._topics = [(feed, topic) for feed, topic in json.loads(row)]
            elif key.startswith(_WAITING):
                self._notifications[key] = b64decode(row)
            elif key in held:
                self._boxes[key] = frozenset(Box(*one) for one in json.loads(row))
                self._count += len(self._boxes[key])
            else:
                self.unsaved.add(key)

    def take_changes(self, *, is_whole: bool) -> dict[str, str | None]:
        """Return the rows that have changed, or all of them. None deletes a row."""
        keys, self.unsaved = self.unsaved, set()
        if is_whole:
            keys = {_SECRET, _TOPICS, *self._boxes, *self._notifications}
        return {key: self._row(key) for key in keys}

    def client_id(self, feed: str) -> str:
        """Return an MQTT client id of 23 letters and digits, the most that every broker allows.

        WIS2's clients share one login, so only the secret keeps others out of our session. The
        location sets apart a twin whose state folder began as a copy of ours.
        """
        return f"warnrelay{digest(self._secret, self._location, feed)[:14]}"

    def change_topics(self, feed: str, topics: Sequence[str]) -> list[str]:
        """Record a feed's topics, and return those that it had before and has no longer."""
        present = [(feed, topic) for topic in topics]
        others = [one for one in self._topics if one not in present]
        self._topics = [*others, *present][-MAX_TOPICS:]
        self.unsaved.add(_TOPICS)
        return [topic for its_feed, topic in others if its_feed == feed]

    def notifications_of(self, feed: str) -> list[bytes]:
        return [one for key, one in self._notifications.items() if _feed_of(key) == feed]

    def keep_notification(self, feed: str, notification: bytes) -> None:
        key = _key_of(feed, notification)
        self._notifications[key] = notification
        self.unsaved.add(key)

    def drop_notification(self, feed: str, notification: bytes) -> None:
        self._drop(_key_of(feed, notification))

    def keep_only(self, feeds: Container[str]) -> None:
        """Drop the notifications of feeds that have been renamed or removed."""
        abandoned = [key for key in self._notifications if _feed_of(key) not in feeds]
        for key in abandoned:
            self._drop(key)
        for feed, count in Counter(map(_feed_of, abandoned)).items():
            log.warning("pushes_abandoned", feed=feed, count=count)

    def boxes_of(self, message_id: str) -> frozenset[Box]:
        return self._boxes.get(message_id, frozenset())

    def lacks(self, message_id: str, box: Box) -> bool:
        """Whether a message is placed by boxes, and not yet by this one."""
        known = self.boxes_of(message_id)
        return bool(known) and known.isdisjoint({box, WORLD})

    def add(self, message_id: str, boxes: Iterable[Box]) -> None:
        known = self._boxes.pop(message_id, frozenset())
        joined = known.union(boxes)
        if WORLD in joined or len(joined) > MAX_BOXES_OF_ONE:
            joined = frozenset({WORLD})
        self._boxes[message_id] = joined
        self._count += len(joined) - len(known)
        self.unsaved.add(message_id)
        while self._count > MAX_BOXES:
            oldest = next(iter(self._boxes))
            self._count -= len(self._boxes.pop(oldest))
            self.unsaved.add(oldest)

    def _drop(self, key: str) -> None:
        if self._notifications.pop(key, None):
            self.unsaved.add(key)

    def _row(self, key: str) -> str | None:
        if key == _SECRET:
            return self._secret
        if key == _TOPICS:
            return json.dumps(self._topics) if self._topics else None
        if key in self._notifications:
            return b64encode(self._notifications[key]).decode()
        return json.dumps(sorted(self._boxes[key])) if key in self._boxes else None


def _key_of(feed: str, notification: bytes) -> str:
    return f"{_WAITING}{sha256(notification).hexdigest()[:24]} {feed}"


def _feed_of(key: str) -> str:
    return key.split(" ", 2)[2]
