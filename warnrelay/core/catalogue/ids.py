"""The short names by which neighbours tell each other which signed packets they hold."""

import struct
from typing import NamedTuple
from zlib import crc32

from warnrelay.wire import peek
from warnrelay.wire.signing import SIGNATURE_BYTES

_ALERT = struct.Struct(">BIIH")
_ALERT_TAG = 0
_ADVISORY_TAG = b"\1"
_VERSION = slice(10, 18)


class AlertId(NamedTuple):
    origin_key_id: int
    event_id: int
    seq: int


def id_of(packet: bytes) -> bytes:
    """For an alert, or a NEW, REVOKE or RETIRE, that is within bounds."""
    if peek.is_alert(packet):
        return _ALERT.pack(_ALERT_TAG, *peek.event_key(packet), peek.seq(packet))
    # The checksum tells apart two meanings of one version. It leaves out the flags.
    meaning = crc32(packet[8:-SIGNATURE_BYTES]) & 0xFFFF
    return _ADVISORY_TAG + packet[_VERSION] + meaning.to_bytes(2)


def as_alert(packet_id: bytes) -> AlertId | None:
    tag, origin_key_id, event_id, seq = _ALERT.unpack(packet_id)
    return AlertId(origin_key_id, event_id, seq) if tag == _ALERT_TAG else None


def as_advisory(packet_id: bytes) -> int | None:
    """Its registry version."""
    return int.from_bytes(packet_id[1:9]) if packet_id[:1] == _ADVISORY_TAG else None
