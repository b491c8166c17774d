// Draws what gives the map its measure: a labelled grid and a scale bar.

import { byId, makeSvg } from "./dom.js";
import { latitude, longitude } from "./words.js";

const STEPS = [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 90]; // degrees
const LEAST_GAP_PIXELS = 75;
const LABEL_PIXELS = 60;
const MOST_BAR_PIXELS = 120;

export function drawGrid(view) {
  const nodes = [];
  for (const { degrees, decimals } of gridLines(view.west, view.east, view.pixelsPerLon)) {
    const x = view.x(degrees);
    nodes.push(makeSvg("line", { x1: x, x2: x, y1: 0, y2: view.height }));
    if (x > view.width - LABEL_PIXELS) continue;
    nodes.push(makeSvg("text", { x: x + 3, y: 12 }, longitude(degrees, decimals)));
  }
  const south = Math.max(view.south, -90);
  const north = Math.min(view.north, 90);
  for (const { degrees, decimals } of gridLines(south, north, view.pixelsPerLat)) {
    const y = view.y(degrees);
    nodes.push(makeSvg("line", { x1: 0, x2: view.width, y1: y, y2: y }));
    if (y < 30) continue; // the longitudes are written there
    nodes.push(makeSvg("text", { x: 3, y: y - 3 }, latitude(degrees, decimals)));
  }
  byId("grid").replaceChildren(...nodes);
}

function* gridLines(from, to, pixelsPerDegree) {
  const step = STEPS.find((degrees) => degrees * pixelsPerDegree >= LEAST_GAP_PIXELS) ?? STEPS.at(-1);
  const decimals = String(step).split(".")[1]?.length ?? 0;
  for (let count = Math.ceil(from / step); count * step <= to; count++) {
    yield { degrees: count * step, decimals };
  }
}

export function drawScale(view) {
  const mostKm = MOST_BAR_PIXELS * view.kmPerPixel;
  if (mostKm < 0.01) return byId("scale").replaceChildren(); // at a pole, east has no length
  const power = 10 ** Math.floor(Math.log10(mostKm));
  const km = power * [5, 2, 1].find((digit) => digit * power <= mostKm);
  const label = km < 1 ? `${Math.round(km * 1000)} m` : `${km.toLocaleString()} km`;
  const right = view.width - 12;
  const bottom = view.height - 10;
  byId("scale").replaceChildren(
    makeSvg("path", { d: `M${right},${bottom - 5}v5h${-km / view.kmPerPixel}v-5` }),
    makeSvg("text", { x: right - 4, y: bottom - 6 }, label),
  );
}
