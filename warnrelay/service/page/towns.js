// Names towns on the map: the most important first, and as many as fit.

import { basemap } from "./basemap.js";
import { byId, makeSvg } from "./dom.js";
import { near } from "./earth.js";
import { nearestTown } from "./place.js";

const PIXELS_PER_TOWN = 9000;
const TOWNS_PER_SCALE = 100; // a small scale draws on only the first few of the list
const LETTER_PIXELS = 7;
const LINE_PIXELS = 26;
const GAP_PIXELS = 12;
// Clear of the grid's labels and the scale bar.
const INSET = { left: 50, right: 6, top: 26, bottom: 34 };

export function drawTowns(view) {
  const most = (view.width * view.height) / PIXELS_PER_TOWN;
  const labels = [];
  for (const town of basemap.towns.slice(0, TOWNS_PER_SCALE * view.pixelsPerLat)) {
    if (labels.length >= most) break;
    const label = labelOf(town, view);
    if (fits(label, view) && !labels.some((other) => overlap(label, other))) labels.push(label);
  }
  const nodes = labels.length ? labels.flatMap(townNodes) : signpost(view);
  byId("towns").replaceChildren(...nodes);
}

function labelOf({ name, point: [lon, lat] }, view) {
  const x = view.x(near(lon, view.lon));
  const y = view.y(lat);
  const length = GAP_PIXELS + name.length * LETTER_PIXELS;
  const hasRoomOnTheRight = x + length < view.width - INSET.right;
  if (hasRoomOnTheRight) return { name, x, y, left: x, right: x + length };
  return { name, x, y, left: x - length, right: x };
}

function fits({ y, left, right }, view) {
  const fitsAcross = left > INSET.left && right < view.width - INSET.right;
  return fitsAcross && y > INSET.top && y < view.height - INSET.bottom;
}

function overlap(one, other) {
  const sharesColumns = one.left < other.right + GAP_PIXELS && other.left < one.right + GAP_PIXELS;
  return sharesColumns && Math.abs(one.y - other.y) < LINE_PIXELS;
}

function townNodes({ name, x, y, left }) {
  const side = left < x ? { x: x - 7, "text-anchor": "end" } : { x: x + 7 };
  return [makeSvg("circle", { cx: x, cy: y, r: 2.5 }), makeSvg("text", { ...side, y: y + 4 }, name)];
}

// With no town in view, an arrow near the edge points to the nearest one.
function signpost(view) {
  const town = nearestTown([view.lon, view.lat]);
  if (!town) return [];
  const label = labelOf(town, view);
  const east = label.x - view.width / 2;
  const down = label.y - view.height / 2;
  const roomAcross = view.width / 2 - INSET.left - GAP_PIXELS;
  const roomDown = view.height / 2 - INSET.bottom - LINE_PIXELS;
  const share = Math.min(1, roomAcross / Math.abs(east), roomDown / Math.abs(down));
  const x = view.width / 2 + east * share;
  const y = view.height / 2 + down * share;
  const turn = (Math.atan2(down, east) * 180) / Math.PI;
  const caption = { x, y: down > 0 ? y + 22 : y - 14, "text-anchor": east > 0 ? "end" : "start" };
  return [
    makeSvg("path", { d: "M8,0L-6,-6L-2,0L-6,6Z", transform: `translate(${x} ${y}) rotate(${turn})` }),
    makeSvg("text", caption, `${town.name} ${Math.round(town.km).toLocaleString()} km`),
  ];
}
