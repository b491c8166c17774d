"""A subscription to a broker of WIS2, WMO's network. paho blocks, so it has a thread."""

import asyncio
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from paho.mqtt.client import MQTT_CLEAN_START_FIRST_ONLY, Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from yarl import URL

from warnrelay.delivery.sinks.mqtt.broker import random_client_id
from warnrelay.delivery.sinks.mqtt.connection import KEEP_ALIVE_S, cause_of
from warnrelay.gateway.config import Feed
from warnrelay.gateway.feed_settings import without_share
from warnrelay.gateway.pushes.announcement import DownError, Receiver
from warnrelay.gateway.pushes.memory import PushMemory
from warnrelay.gateway.pushes.notification import read_notification
from warnrelay.service.fetch import tls_context
from warnrelay.service.logs import log
from warnrelay.service.tasks import in_thread

TIMEOUT_S = 10.0
MAX_PACKET_BYTES = 1 << 20  # an MQTT 5 broker sends none that is larger
SESSION_S = 3600  # how long a broker keeps our session, and queues for it, once we have gone
_PORTS = {"mqtts": 8883, "mqtt": 1883, "wss": 443, "ws": 80}


class Wis2:
    """Subscribes by MQTT 5, in a session that outlasts the connection if the broker allows that.

    MQTT 3.1.1 is the last resort. It cannot ask for a whole burst at once, and gets no lasting
    session, since it cannot say when one should expire.
    """

    usual_silence_s = 86_400.0

    def __init__(self, feed: Feed, memory: PushMemory) -> None:
        self._feed = feed
        self._client_id = memory.client_id(feed.settings.label)
        self._former_topics = memory.change_topics(feed.settings.label, feed.settings.topics)

    async def listen(self, receiver: Receiver, silence_s: float) -> None:
        """Pass on notifications until the connection is lost, and then raise DownError.

        Keepalives show whether the broker is there, so silence does not end the connection.
        """
        for version, client_id in (
            (MQTTProtocolVersion.MQTTv5, self._client_id),
            (MQTTProtocolVersion.MQTTv5, None),
            (MQTTProtocolVersion.MQTTv311, None),
        ):
            connection = _Connection(self._feed, self._former_topics, version, client_id, receiver)
            acknowledging = asyncio.create_task(connection.acknowledge())
            try:
                cause = await in_thread(connection.run)
            finally:
                acknowledging.cancel()
                connection.is_unwanted.set()
            if not connection.may_ask_too_much:
                break
        raise DownError(cause)


class _Connection:
    """One connection to a broker. With a client id, it resumes that id's session.

    That session may still have topics that have left the config, and what was queued for them.
    """

    def __init__(
        self,
        feed: Feed,
        former_topics: list[str],
        version: MQTTProtocolVersion,
        client_id: str | None,
        receiver: Receiver,
    ) -> None:
        self.is_unwanted = threading.Event()
        self.may_ask_too_much = False  # the broker took the connection, but not our first packet
        self._is_lasting = client_id is not None
        self._label = feed.settings.label
        self._url = URL(feed.settings.url or "")
        self._topics = feed.settings.topics
        self._former_topics = former_topics
        self._receiver = receiver
        self._loop = asyncio.get_running_loop()
        self._refusal = ""
        self._is_subscribed = False
        self._unacknowledged = asyncio.Queue[MQTTMessage]()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id or random_client_id(),
            protocol=version,
            transport="websockets" if self._url.scheme.startswith("ws") else "tcp",
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.connect_timeout = TIMEOUT_S
        client.ws_set_options(path=self._url.raw_path_qs if self._url.path != "/" else "/mqtt")
        if self._url.scheme in ("mqtts", "wss"):
            client.tls_set_context(feed.tls or tls_context(None))
        if self._url.user:
            client.username_pw_set(self._url.user, self._url.password)
        client.on_connect = self._subscribe
        client.on_subscribe = self._note_subscription
        client.on_message = self._take
        # With this set, `ack` only queues its packet for paho's thread, so the loop may call it.
        client.on_socket_register_write = lambda *_: None

    async def acknowledge(self) -> None:
        """Acknowledge notifications in batches, each once it is stored, so that a kill loses none.

        It does not wait for their files. MQTT acknowledges in order, and a broker may allow only
        twenty in flight, so one failing fetch would hold up all later notifications.
        """
        queue = self._unacknowledged
        while True:
            batch = [await queue.get(), *(queue.get_nowait() for _ in range(queue.qsize()))]
            await self._receiver.store()
            for message in batch:
                self._client.ack(message.mid, message.qos)

    def run(self) -> str:
        """Connect and read until the connection ends, and return why it did."""
        client = self._client
        try:
            port = self._url.explicit_port or _PORTS[self._url.scheme]
            clean_start = False if self._is_lasting else MQTT_CLEAN_START_FIRST_ONLY
            client.connect(
                self._url.host or "",
                port,
                KEEP_ALIVE_S,
                clean_start=clean_start,
                properties=self._limits(),
            )
            self.may_ask_too_much = True
            deadline = monotonic() + TIMEOUT_S
            while not (self.is_unwanted.is_set() or self._refusal or client.loop(timeout=0.5)):
                if not self._is_subscribed and monotonic() > deadline:
                    self.may_ask_too_much = False  # a broker that is only slow has our session
                    return f"the broker has not taken our subscription in {TIMEOUT_S:g} s"
        except OSError as error:
            return cause_of(error, TIMEOUT_S)
        except Exception as error:  # paho meets a broken packet with errors of every kind
            return f"the broker does not answer in MQTT ({type(error).__name__})"
        finally:
            if sock := client.socket():
                sock.close()
        return self._refusal or "the connection to the broker was lost"

    def _limits(self) -> Properties | None:
        if self._client.protocol != MQTTProtocolVersion.MQTTv5:
            return None
        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.ReceiveMaximum = 0xFFFF
        limits.MaximumPacketSize = MAX_PACKET_BYTES
        limits.SessionExpiryInterval = SESSION_S if self._is_lasting else 0
        return limits

    def _subscribe(self, client: Client, _data: Any, flags: Any, reason: Any, granted: Any) -> None:
        is_too_new = reason == "Unsupported protocol version"
        self.may_ask_too_much = is_too_new or (reason.is_failure and self._is_lasting)
        if reason.is_failure:
            self._refusal = f"the broker refused the connection: {str(reason).lower()}"
        else:
            kept_s = getattr(granted, "SessionExpiryInterval", SESSION_S) if self._is_lasting else 0
            session = {"feed": self._label, "resumed": flags.session_present, "kept_s": kept_s}
            self._on_the_loop(partial(log.info, "feed_session", **session))
            client.subscribe([(topic, 1) for topic in self._topics])
            if flags.session_present and self._former_topics:
                client.unsubscribe(self._former_topics)

    def _note_subscription(
        self, _client: Client, _data: Any, _id: int, reasons: Any, _: Any
    ) -> None:
        refused = [
            one for one, reason in zip(self._topics, reasons, strict=False) if reason.is_failure
        ]
        if refused:
            self._refusal = f"the broker refused the topic {refused[0]}"
        else:
            self._is_subscribed = True
            self._on_the_loop(self._receiver.note_connected)

    def _take(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if not _matches(message, self._former_topics) or _matches(message, self._topics):
            self._on_the_loop(self._receiver.push, read_notification(bytes(message.payload)))
        self._on_the_loop(self._unacknowledged.put_nowait, message)

    def _on_the_loop(self, call: Callable[..., None], *arguments: object) -> None:
        def unless_unwanted() -> None:
            if not self.is_unwanted.is_set():
                call(*arguments)

        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(unless_unwanted)


def _matches(message: MQTTMessage, topics: Iterable[str]) -> bool:
    return any(topic_matches_sub(without_share(one), message.topic) for one in topics)
