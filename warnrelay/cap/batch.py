"""`cap convert`: files to signed packets, with an account of each."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from warnrelay import wire
from warnrelay.cap import document, message
from warnrelay.cap.convert import Conversion, Rules, convert
from warnrelay.cap.document import CapError
from warnrelay.cap.events import Events
from warnrelay.cap.shapes import SPHERE_M, Points, around
from warnrelay.core.describe import Json, describe
from warnrelay.errors import InputError
from warnrelay.inputs.files import check_output, read_bytes
from warnrelay.wire.polygon import DEGREE, unwrapped


@dataclass(slots=True)
class Item:
    """One input file, and what became of it."""

    path: Path
    size: int = 0
    refused: str | None = None
    conversion: Conversion | None = None
    packets: dict[Path, bytes] = field(default_factory=dict)

    def report(self) -> Json:
        notes = self.conversion
        return {
            "file": str(self.path),
            "refused": self.refused,
            "bytes_before": self.size,
            "bytes_after": sum(map(len, self.packets.values())),
            "packets": [
                {"file": str(path)} | describe(data) for path, data in self.packets.items()
            ],
            "approximated": notes.approximated if notes else [],
            "dropped": notes.dropped if notes else [],
        }


def read(path: Path, rules: Rules, *, keep_shapes: bool = True) -> Item:
    try:
        data = read_bytes(path, document.MAX_BYTES)
        conversion = convert(message.read(document.parse(data)), rules)
    except (CapError, InputError) as error:
        return Item(path=path, refused=str(error).removeprefix(f"{path}: "))
    if not keep_shapes:
        conversion = conversion._replace(sources=[])
    return Item(path=path, size=len(data), conversion=conversion)


def sign(items: Iterable[Item], key_id: int, signer: wire.Signer, folder: Path) -> None:
    """In the order in which they were sent, so that a chain of messages makes one event."""
    events = Events(repeatable=True)
    names: set[str] = set()
    sweep_at = 0
    converted = [(item, item.conversion) for item in items if item.conversion]
    converted.sort(key=lambda pair: pair[1].message.order)
    for item, conversion in converted:
        sent_s = conversion.message.sent_s
        if sent_s >= sweep_at:
            events.forget(sent_s - 31 * 86_400)
            sweep_at = sent_s + 7 * 86_400
        try:
            tracks = events.take(conversion.message, conversion.drafts, sent_s)
        except CapError:
            item.refused = "one batch holds no more events; convert it in parts"
            continue
        if not tracks:
            conversion.dropped.append("all of it, as another file has superseded or ended it")
        for track in tracks:
            alert = events.next_alert(track, key_id, sent_s)
            packet = wire.encode(alert, signer)
            events.issued(track, alert, packet)
            path = folder / f"{_claim_name(item.path.stem, names)}.warn"
            item.packets[path] = packet
            check_output(path).write_bytes(packet)


def _claim_name(stem: str, taken: set[str]) -> str:
    """`stem`, `stem-2` and so on. Some file systems ignore letter case, so this does too."""
    name = stem
    number = 1
    while name.lower() in taken:
        number += 1
        name = f"{stem}-{number}"
    taken.add(name.lower())
    return name


def geojson(items: Iterable[Item]) -> bytes:
    features = [
        {
            "type": "Feature",
            "properties": {"file": item.path.name, "role": role, "stroke": colour},
            "geometry": _geometry(ring),
        }
        for item in items
        for role, colour, ring in _rings(item)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def _rings(item: Item) -> Iterator[tuple[str, str, list[list[float]]]]:
    if item.conversion:
        for shape in item.conversion.sources:
            yield "source", "#c0392b", _listed(shape.ring)
    for alert in map(wire.decode, item.packets.values()):
        if not isinstance(alert, wire.Alert):
            continue
        if alert.radius_10m:
            centre = alert.epicenter_lat / DEGREE, alert.epicenter_lon / DEGREE
            yield "circle", "#7f8c8d", _listed(around(*centre, alert.radius_10m * 10 / SPHERE_M))
        if alert.polygon:
            ring = [[lon / DEGREE, lat / DEGREE] for lat, lon in unwrapped(alert.polygon)]
            yield "polygon", "#2471a3", ring


def _listed(ring: Points) -> list[list[float]]:
    rounded: list[list[float]] = ring.round(7).tolist()
    return rounded


def _geometry(ring: list[list[float]]) -> Json:
    if len(ring) == 1:
        return {"type": "Point", "coordinates": ring[0]}
    if len(ring) < 4:
        return {"type": "LineString", "coordinates": ring}
    return {"type": "Polygon", "coordinates": [ring]}
