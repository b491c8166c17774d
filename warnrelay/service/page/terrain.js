// Draws land, water and borders, with no more detail than the view can show.

import { LAYERS, basemap } from "./basemap.js";
import { byId } from "./dom.js";

const LEAST_PIXELS_PER_DEGREE = { rivers: 8, provinces: 12 };
const LEAST_STEP_PIXELS = 1;
const EDGE_PIXELS = 4;

export function drawTerrain(view) {
  for (const name of LAYERS) {
    const isShown = basemap.loaded && view.pixelsPerLat >= (LEAST_PIXELS_PER_DEGREE[name] ?? 0);
    const lines = isShown ? basemap.layers[name].filter((line) => isBigEnough(line.box, view)) : [];
    const paths = lines.flatMap((line) => view.turnsThatShow(line.box).map((turn) => trace(line, turn, view)));
    byId(name).setAttribute("d", paths.join(""));
  }
}

function isBigEnough(box, view) {
  const size = Math.max(box.east - box.west, box.north - box.south);
  return size * view.pixelsPerLat >= LEAST_STEP_PIXELS;
}

function trace(line, turn, view) {
  const pixels = line.points.map(([lon, lat]) => [view.x(lon + turn), view.y(lat)]);
  const kept = [pixels[0]];
  for (let index = 1; index < pixels.length - 1; index++) {
    const last = kept.at(-1);
    const point = pixels[index];
    const isHidden = sidesBeyond(last, view) & sidesBeyond(point, view) & sidesBeyond(pixels[index + 1], view);
    const isTooNear = Math.abs(point[0] - last[0]) + Math.abs(point[1] - last[1]) < LEAST_STEP_PIXELS;
    if (!isHidden && !isTooNear) kept.push(point);
  }
  kept.push(pixels.at(-1));
  return `M${kept.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}`;
}

// One bit for each side of the map that the point lies beyond.
function sidesBeyond([x, y], view) {
  let sides = 0;
  if (x < -EDGE_PIXELS) sides |= 1;
  if (x > view.width + EDGE_PIXELS) sides |= 2;
  if (y < -EDGE_PIXELS) sides |= 4;
  if (y > view.height + EDGE_PIXELS) sides |= 8;
  return sides;
}
