"""Trying sinks with a TEST notice that is made here and that no node would accept."""

import secrets

from warnrelay import wire
from warnrelay.core.delivery.notices import Content, write_body
from warnrelay.core.origins import Origin
from warnrelay.sinks.settings import SinkSettings
from warnrelay.sinks.sink import DeliveryError, Sink

ORIGIN_KEY_ID = 0xFFFF_FFFF
LIFETIME_S = 60
# A broker drops a running node when another client takes its id, and its retained state is its own.
_KEYS_OF_THE_NODE = frozenset({"client_id", "home_assistant"})


def trial_notice(node_name: str, now: float) -> str:
    """Its packet is signed by a key that is thrown away, so no registry can hold it."""
    key = wire.PrivateKey.generate()
    alert = wire.Alert(
        origin_key_id=ORIGIN_KEY_ID,
        timestamp_s=int(now),
        event_id=secrets.randbits(32),
        ttl_s=LIFETIME_S,
        expiry_s=int(now) + LIFETIME_S,
        flags=wire.Flag.ALERT | wire.Flag.TEST,
        hazard_major=wire.Hazard.OTHER.major,
        hazard_name="warnrelay sink test",
    )
    origin = Origin(
        origin_key_id=ORIGIN_KEY_ID, pubkey=key.public_key, name=f"a local test on {node_name}"
    )
    content = Content(
        packet=wire.encode(alert, key),
        kind="alert",
        ends=None,
        replaced_by=None,
        reversals=0,
        time_checked=True,
        origin=origin,
        here=None,
    )
    return write_body(content)


def beside_a_node(settings: SinkSettings) -> SinkSettings:
    """The same sink, less the keys with which it would take a running node's place."""
    kept = {key: value for key, value in settings if key not in _KEYS_OF_THE_NODE}
    return settings.model_construct(**kept)


async def try_sink(sink: Sink, notice: str) -> str | None:
    """One attempt. The cause of its failure, or None."""
    try:
        await sink.deliver(notice)
    except DeliveryError as error:
        return str(error) or "no cause was given"
    finally:
        await sink.rest()
    return None
