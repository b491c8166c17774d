"""sendmmsg(2), which Python does not offer: one packet to many addresses in one system call."""

import ctypes
import os
from ctypes import POINTER, Structure, c_int, c_size_t, c_uint, c_uint32, c_void_p

_MAX_PACKET_BYTES = 65_536
_MAX_CONTROL_BYTES = 64


class _Iovec(Structure):
    _fields_ = (("base", c_void_p), ("length", c_size_t))


class _Msghdr(Structure):
    """The kernel's own layout, which the C library passes through."""

    _fields_ = (
        ("name", c_void_p),
        ("name_length", c_uint32),
        ("iov", POINTER(_Iovec)),
        ("iov_length", c_size_t),
        ("control", c_void_p),
        ("control_length", c_size_t),
        ("flags", c_int),
    )


class _Mmsghdr(Structure):
    _fields_ = (("header", _Msghdr), ("sent_bytes", c_uint))


_sendmmsg = ctypes.CDLL(None, use_errno=True).sendmmsg
_sendmmsg.argtypes = (c_int, c_void_p, c_uint, c_int)
_sendmmsg.restype = c_int


class MultiSender:
    """The headers are built once, and point into buffers that each call fills."""

    def __init__(self, most: int, address_bytes: int) -> None:
        self._address_bytes = address_bytes
        self._addresses = ctypes.create_string_buffer(most * address_bytes)
        self._packet = ctypes.create_string_buffer(_MAX_PACKET_BYTES)
        self._control = ctypes.create_string_buffer(_MAX_CONTROL_BYTES)
        self._control_length = 0
        self._iovec = _Iovec(ctypes.addressof(self._packet), 0)
        self._messages = (_Mmsghdr * most)()
        for index, message in enumerate(self._messages):
            message.header.name = ctypes.addressof(self._addresses) + index * address_bytes
            message.header.name_length = address_bytes
            message.header.iov = ctypes.pointer(self._iovec)
            message.header.iov_length = 1
            message.header.control = ctypes.addressof(self._control)

    def send(self, descriptor: int, packet: bytes, addresses: bytes, control: bytes = b"") -> int:
        """Returns how many addresses, from the first, were sent to.

        Raises OSError if the first fails, and ValueError if an argument does not fit its buffer.
        """
        self._addresses.raw = addresses
        self._packet.raw = packet
        self._iovec.length = len(packet)
        self._control.raw = control
        if len(control) != self._control_length:
            self._control_length = len(control)
            for message in self._messages:
                message.header.control_length = len(control)
        count = len(addresses) // self._address_bytes
        sent: int = _sendmmsg(descriptor, self._messages, count, 0)
        if sent < 0:
            code = ctypes.get_errno()
            raise OSError(code, os.strerror(code))
        return sent
