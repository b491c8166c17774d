// Arithmetic on a round Earth. A point is [longitude, latitude], in degrees.

export const RADIAN = Math.PI / 180;
const RADIUS_KM = 6371;
export const KM_PER_DEGREE = RADIUS_KM * RADIAN;
const CIRCLE_POINTS = 72;

// The same meridian, written within 180° of `other`, so that nothing is torn at the antimeridian.
export const near = (lon, other) => lon - 360 * Math.round((lon - other) / 360);

export function bounds(points) {
  const box = { west: Infinity, south: Infinity, east: -Infinity, north: -Infinity };
  for (const [lon, lat] of points) {
    box.west = Math.min(box.west, lon);
    box.east = Math.max(box.east, lon);
    box.south = Math.min(box.south, lat);
    box.north = Math.max(box.north, lat);
  }
  return box;
}

export const middle = (box) => [(box.west + box.east) / 2, (box.south + box.north) / 2];

export function distanceKm([lon1, lat1], [lon2, lat2]) {
  const north = Math.sin(((lat2 - lat1) * RADIAN) / 2) ** 2;
  const east = Math.sin(((lon2 - lon1) * RADIAN) / 2) ** 2;
  const haversine = north + east * Math.cos(lat1 * RADIAN) * Math.cos(lat2 * RADIAN);
  return 2 * RADIUS_KM * Math.asin(Math.min(1, Math.sqrt(haversine)));
}

// From the first point to the second: 0 is north and 90 is east.
export function bearing([lon1, lat1], [lon2, lat2]) {
  const from = lat1 * RADIAN;
  const to = lat2 * RADIAN;
  const turn = (lon2 - lon1) * RADIAN;
  const east = Math.sin(turn) * Math.cos(to);
  const north = Math.cos(from) * Math.sin(to) - Math.sin(from) * Math.cos(to) * Math.cos(turn);
  return (Math.atan2(east, north) / RADIAN + 360) % 360;
}

export function circle([lon, lat], km) {
  const reach = km / RADIUS_KM;
  const start = lat * RADIAN;
  return Array.from({ length: CIRCLE_POINTS }, (_, step) => {
    const heading = (2 * Math.PI * step) / CIRCLE_POINTS;
    const sinLat = Math.sin(start) * Math.cos(reach) + Math.cos(start) * Math.sin(reach) * Math.cos(heading);
    const east = Math.sin(heading) * Math.sin(reach) * Math.cos(start);
    const turn = Math.atan2(east, Math.cos(reach) - Math.sin(start) * sinLat);
    return [lon + turn / RADIAN, Math.asin(Math.min(1, sinLat)) / RADIAN];
  });
}
