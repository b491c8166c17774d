// Where an alert is: its shapes, its centre, and that place in words.

import { basemap } from "./basemap.js";
import { bearing, bounds, circle, distanceKm, middle, near } from "./earth.js";
import { joined, latitude, longitude, unbroken } from "./words.js";

const WIRE_UNITS_PER_DEGREE = 1e7;
const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const IN_TOWN_KM = 2;
const MAX_REMEMBERED = 1000;
const nearestTowns = new Map();

// Null for an alert that gives no place at all.
export function centreOf(alert) {
  if (alert.lat !== null) return [alert.lon, alert.lat];
  if (alert.polygon.length) return middle(bounds(polygonOf(alert, 0)));
  return null;
}

// Its centre, circle and polygon, each in one piece and near the longitude `anchor`.
export function shapesOf(alert, anchor) {
  const [lon, lat] = centreOf(alert);
  const centre = [near(lon, anchor), lat];
  return {
    centre,
    circle: alert.radius_km && alert.lat !== null ? circle(centre, alert.radius_km) : [],
    polygon: polygonOf(alert, centre[0]),
  };
}

function polygonOf(alert, anchor) {
  let last = anchor;
  return alert.polygon.map(([lat, lon]) => {
    last = near(lon / WIRE_UNITS_PER_DEGREE, last);
    return [last, lat / WIRE_UNITS_PER_DEGREE];
  });
}

// Undefined until the towns have loaded.
export function nearestTown(point) {
  if (!basemap.loaded) return undefined;
  const key = String(point);
  if (nearestTowns.size >= MAX_REMEMBERED) nearestTowns.clear();
  if (!nearestTowns.has(key)) nearestTowns.set(key, searchTowns(point));
  return nearestTowns.get(key);
}

function searchTowns(point) {
  let nearest = { km: Infinity };
  for (const town of basemap.towns) {
    const km = distanceKm(town.point, point);
    if (km < nearest.km) nearest = { ...town, km };
  }
  return nearest;
}

// Such as "12 km NE of Sendai".
export function byTown(alert) {
  const centre = centreOf(alert);
  const town = centre && nearestTown(centre);
  if (!town) return "";
  if (town.km < IN_TOWN_KM) return `at ${town.name}`;
  const direction = COMPASS[Math.round(bearing(town.point, centre) / 45) % COMPASS.length];
  return `${Math.round(town.km).toLocaleString()} km ${direction} of ${town.name}`;
}

export function coordinatesAndExtent(alert) {
  const centre = centreOf(alert);
  if (!centre) return "No place given";
  const [lon, lat] = centre;
  return joined([`${latitude(lat, 3)} ${longitude(lon, 3)}`, extent(alert)].map(unbroken));
}

function extent(alert) {
  if (alert.polygon.length) return "marked area";
  if (alert.radius_km) return `radius ${alert.radius_km} km`;
  return "extent unknown";
}
