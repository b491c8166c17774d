"""How well and how fast CAP converts: python -m bench.cap FILE..."""

import math
import sys
from pathlib import Path
from statistics import median
from time import process_time

import shapely

from tests.cap.kit import RULES, cap, converted, info
from tests.kit import ORIGIN
from warnrelay import wire
from warnrelay.cap import batch
from warnrelay.cap.shapes import SPHERE_M, around
from warnrelay.wire.polygon import DEGREE, unwrapped


def equal_area(rings):
    """Each ring on its own, so that the antimeridian does not matter; overlaps count once."""
    shapes = [
        shapely.make_valid(shapely.Polygon([(x, math.sin(math.radians(y))) for x, y in r]))
        for r in rings
        if len(r) > 3
    ]
    return shapely.union_all(shapes).area


def overshoot(conversion):
    drafts = conversion.drafts
    source = equal_area(shape.ring for shape in conversion.sources)
    polygons = [
        [(x / DEGREE, y / DEGREE) for y, x in unwrapped(d.polygon)] for d in drafts if d.polygon
    ]
    circles = [
        around(d.epicenter_lat / DEGREE, d.epicenter_lon / DEGREE, d.radius_10m * 10 / SPHERE_M)
        for d in drafts
        if d.radius_10m and d.polygon
    ]
    return [
        equal_area(rings) / source if rings and source else None for rings in (polygons, circles)
    ]


def seconds(vertices):
    turns = (2 * math.pi * n / vertices for n in range(vertices))
    ring = " ".join(
        f"{48 + math.sin(t) * (1 + n % 7 / 99):.6f},{9 + math.cos(t):.6f}"
        for n, t in enumerate(turns)
    )
    data = cap("a", info(f"<polygon>{ring}</polygon>"))
    start = process_time()
    converted(data)
    return len(data), process_time() - start


def main():
    items = [item for name in sys.argv[1:] for item in batch.read(Path(name), RULES)]
    good = [item for item in items if item.conversion]
    alerts = [item for item in good if item.conversion.drafts]
    before = [item.size for item in alerts]
    after = [sum(len(wire.encode(d, ORIGIN)) for d in item.conversion.drafts) for item in alerts]
    drafts = [draft for item in alerts for draft in item.conversion.drafts]
    print(
        f"converted {len(good)} of {len(items)}; {len(drafts)} events from {len(alerts)} messages"
    )
    print(f"with an area {sum(bool(d.radius_10m or d.polygon) for d in drafts)}")
    print(f"with a specific hazard {sum(bool(d.hazard_minor) for d in drafts)}")
    print(f"bytes {sum(before)} -> {sum(after)}; median {median(before)} -> {median(after)}")
    ratios = zip(*(overshoot(item.conversion) for item in alerts), strict=True)
    for name, values in zip(("polygon", "circle"), ratios, strict=True):
        known = [value for value in values if value]
        print(
            f"{name}/source, {len(known)} files: median {median(known):.2f}, worst {max(known):.2f}"
        )
    for vertices in (50_000, 500_000):
        print("{:,} vertices, {:,} bytes: {:.2f} s".format(vertices, *seconds(vertices)))


if __name__ == "__main__":
    main()
