"""Makes the status page's map data from Natural Earth's 1:10m shapefiles.

python -m bench.basemap FOLDER

FOLDER is usr/share/magics/10m in Debian's libmagics++-data, whose ocean file also has the lakes.
"""

import json
import sys
from itertools import pairwise
from pathlib import Path

import shapefile
import shapely

PAGE = Path(__file__).parent.parent / "warnrelay/service/page"
SOURCE = "Natural Earth at 1:10m, public domain; simplified by bench/basemap.py"
STEPS_PER_DEGREE = 200
LEAST_RING_DEGREES = 0.03


def records(folder, name):
    with shapefile.Reader(
        folder / f"ne_10m_{name}", encoding="cp1252", encodingErrors="replace"
    ) as reader:
        # By the index, since the file of borders has gaps between its records.
        found = [reader.shapeRecord(number) for number in range(len(reader))]
    return [one for one in found if one.shape.points]


def parts(chosen):
    for one in chosen:
        points = one.shape.points
        for start, end in pairwise([*one.shape.parts, len(points)]):
            if end - start > 1:
                yield shapely.LineString(points[start:end])


def rings(chosen, tolerance):
    """Closed outlines. An islet too small to survive simplifying keeps a finer outline."""
    for ring in parts(chosen):
        west, south, east, north = ring.bounds
        size = max(east - west, north - south)
        if size >= LEAST_RING_DEGREES:
            yield encode(ring.simplify(min(tolerance, size / 8), preserve_topology=False))


def lines(chosen, tolerance):
    joined = shapely.line_merge(shapely.MultiLineString(list(parts(chosen))))
    for line in shapely.get_parts(joined):
        if line.length >= tolerance:
            yield encode(line.simplify(tolerance, preserve_topology=False))


def encode(line):
    """Steps of longitude and latitude, in turn. basemap.js reads them back."""
    points = [(round(x * STEPS_PER_DEGREE), round(y * STEPS_PER_DEGREE)) for x, y in line.coords]
    text = ""
    for (last_x, last_y), (x, y) in pairwise([(0, 0), *points]):
        text += encode_step(x - last_x) + encode_step(y - last_y)
    return text


def encode_step(step):
    """Five bits to a character, lowest first. A sixth says that more follow."""
    number = 2 * step if step >= 0 else -2 * step - 1
    text = ""
    while number >= 32:
        text += chr(95 + number % 32)
        number //= 32
    return text + chr(63 + number)


def towns(folder):
    """Name, longitude and latitude, with the most important first."""
    places = records(folder, "populated_places_simple")
    places.sort(key=lambda one: (one.record["scalerank"], -one.record["pop_max"]))
    for place in places:
        name = place.record["nameascii"]  # this copy of `name` has lost many accented letters
        lon, lat = place.shape.points[0]
        yield [" ".join(name.split()), round(lon, 2), round(lat, 2)]


def write(name, **layers):
    text = json.dumps({"source": SOURCE} | layers, separators=(",", ":"), ensure_ascii=False)
    (PAGE / name).write_text(text + "\n", encoding="utf-8")


def main(folder):
    lakes = [one for one in records(folder, "ocean") if one.record["featurec_2"]]
    write(
        "basemap.json",
        steps_per_degree=STEPS_PER_DEGREE,
        land=list(rings(records(folder, "land"), 0.02)),
        lakes=list(rings(lakes, 0.03)),
        rivers=list(lines(records(folder, "rivers_lake_centerlines"), 0.04)),
        provinces=list(lines(records(folder, "admin_1_states_provinces_lines"), 0.04)),
        borders=list(lines(records(folder, "admin_0_boundary_lines_land"), 0.015)),
        towns=list(towns(folder)),
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
