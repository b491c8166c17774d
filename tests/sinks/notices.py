"""Notices as a node writes them."""

from tests.kit import ORIGIN
from warnrelay.core.delivery.notices import Content, write_body
from warnrelay.core.registry.origins import Origin


def notice(packet, kind="alert", **changes):
    content = Content(
        packet=packet,
        kind=kind,
        ends=None if kind in ("alert", "update") else packet,
        replaced_by=None,
        reversals=0,
        time_checked=True,
        origin=Origin(7, ORIGIN.public_key, name="JMA"),
        here=None,
    )
    return write_body(content._replace(**changes))
