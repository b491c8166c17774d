// Loads the land, water, borders and towns, which bench/basemap.py makes from Natural Earth.

import { bounds } from "./earth.js";

export const LAYERS = ["land", "lakes", "rivers", "provinces", "borders"];
export const basemap = { loaded: false, layers: {}, towns: [] };

export async function loadBasemap() {
  const file = await (await fetch("basemap.json")).json();
  for (const name of LAYERS) {
    basemap.layers[name] = file[name].map((text) => readLine(text, file.steps_per_degree));
  }
  basemap.towns = file.towns.map(([name, lon, lat]) => ({ name, point: [lon, lat] }));
  basemap.loaded = true;
}

function readLine(text, stepsPerDegree) {
  const steps = readSteps(text);
  const points = [];
  let lon = 0;
  let lat = 0;
  for (let index = 0; index < steps.length; index += 2) {
    lon += steps[index];
    lat += steps[index + 1];
    points.push([lon / stepsPerDegree, lat / stepsPerDegree]);
  }
  return { points, box: bounds(points) };
}

// Five bits to a character, lowest first. A sixth says that more follow. Odd numbers are negative.
function readSteps(text) {
  const steps = [];
  let number = 0;
  let shift = 0;
  for (const character of text) {
    const bits = character.charCodeAt(0) - 63;
    number += (bits % 32) << shift;
    shift += 5;
    if (bits >= 32) continue;
    steps.push(number % 2 ? -(number + 1) / 2 : number / 2);
    number = 0;
    shift = 0;
  }
  return steps;
}
