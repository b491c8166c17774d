"""The short names by which neighbours tell each other which signed packets they hold.

An id only says what to ask for. The verified packet decides everything else.
"""

import struct
from collections.abc import Callable
from zlib import crc32

from warnrelay.wire import peek
from warnrelay.wire.signing import SIGNATURE_BYTES

Naming = Callable[[bytes], bytes]

_ALERT = struct.Struct(">BII2s")
_EXACT_TAG = 0x80
_BY_SEQ_TAG = 0
_ADVISORY_TAG = b"\1"
_VERSION = slice(10, 18)


def id_of(packet: bytes) -> bytes:
    """For an alert, or a NEW, REVOKE or RETIRE, that is within bounds."""
    if peek.is_alert(packet):
        tag = _EXACT_TAG | peek.seq(packet) & 0x7F
        return _ALERT.pack(tag, *peek.event_key(packet), packet[-SIGNATURE_BYTES:])
    # The checksum tells apart two meanings of one version. It leaves out the flags.
    meaning = crc32(packet[8:-SIGNATURE_BYTES]) & 0xFFFF
    return _ADVISORY_TAG + packet[_VERSION] + meaning.to_bytes(2)


def id_by_seq(packet: bytes) -> bytes:
    """The only kind that release 0.2.0 knows. Two alerts with one event id and seq share it."""
    if peek.is_alert(packet):
        return _ALERT.pack(_BY_SEQ_TAG, *peek.event_key(packet), peek.seq(packet).to_bytes(2))
    return id_of(packet)


def names(packet_id: bytes, packet: bytes) -> bool:
    naming = id_by_seq if packet_id[0] == _BY_SEQ_TAG else id_of
    return naming(packet) == packet_id


def subject_of(packet_id: bytes) -> int | None:
    """`origin_key_id << 32 | event_id`, if it is an alert's."""
    is_alert = packet_id[0] >= _EXACT_TAG or packet_id[0] == _BY_SEQ_TAG
    return int.from_bytes(packet_id[1:9]) if is_alert else None


def as_advisory(packet_id: bytes) -> int | None:
    """Its registry version."""
    return int.from_bytes(packet_id[1:9]) if packet_id[:1] == _ADVISORY_TAG else None
