// The part of the Earth that the map shows, on a plain grid of longitude and latitude.

import { KM_PER_DEGREE, RADIAN, bounds, middle } from "./earth.js";

const WORLD = { west: -150, south: -50, east: 150, north: 70 };
const MARGIN = 1.35;
const LEAST_KM = 2; // from top to bottom
const LEAST_SQUEEZE = 0.2;

export class View {
  // Fits the points into `width` by `height` pixels, then magnifies by `zoom`.
  constructor({ points, width, height, zoom }) {
    const box = points.length ? bounds(points) : WORLD;
    [this.lon, this.lat] = middle(box);
    this.width = width;
    this.height = height;
    // A degree of longitude is shorter than one of latitude, by this much.
    const squeeze = Math.max(Math.cos(this.lat * RADIAN), LEAST_SQUEEZE);
    const fitted = Math.min(width / ((box.east - box.west) * squeeze), height / (box.north - box.south));
    const closest = (height * KM_PER_DEGREE) / LEAST_KM;
    const furthest = Math.min(width / (400 * squeeze), height / 180);
    const clamp = (scale) => Math.min(Math.max(scale, furthest), closest);
    const wanted = clamp(fitted / MARGIN) * zoom;
    this.canZoomIn = wanted < closest;
    this.canZoomOut = wanted > furthest;
    this.pixelsPerLat = clamp(wanted);
    this.pixelsPerLon = this.pixelsPerLat * squeeze;
    this.west = this.lon - width / 2 / this.pixelsPerLon;
    this.east = this.lon + width / 2 / this.pixelsPerLon;
    this.south = this.lat - height / 2 / this.pixelsPerLat;
    this.north = this.lat + height / 2 / this.pixelsPerLat;
  }

  x(lon) {
    return (lon - this.west) * this.pixelsPerLon;
  }

  y(lat) {
    return (this.north - lat) * this.pixelsPerLat;
  }

  // East to west, through the middle of the map.
  get kmPerPixel() {
    return (KM_PER_DEGREE * Math.cos(this.lat * RADIAN)) / this.pixelsPerLon;
  }

  // The multiples of 360° which, added to its longitudes, bring some of the box into view.
  turnsThatShow(box) {
    if (box.north < this.south || box.south > this.north) return [];
    const turns = [];
    const first = Math.ceil((this.west - box.east) / 360) * 360;
    for (let turn = first; box.west + turn <= this.east; turn += 360) turns.push(turn);
    return turns;
  }
}
