// Values from /status, as a person would say them.

const TIME_FORMAT = { day: "numeric", month: "short", hour: "numeric", minute: "2-digit", timeZoneName: "short" };
const UNITS = [[86400, "d"], [3600, "h"], [60, "min"]];
const NO_BREAK = "\u00a0";

export const words = (name) => name.replaceAll("_", " ");
export const joined = (facts) => facts.filter(Boolean).join(`${NO_BREAK}· `);
export const unbroken = (text) => text.replaceAll(" ", NO_BREAK);

export function when(iso) {
  const moment = new Date(iso);
  const isThisYear = moment.getFullYear() === new Date().getFullYear();
  const format = isThisYear ? TIME_FORMAT : { ...TIME_FORMAT, year: "numeric" };
  return unbroken(moment.toLocaleString([], format));
}

export function counted(count, noun) {
  return unbroken(`${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`);
}

export function span(seconds) {
  const [size, unit] = UNITS.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)}${NO_BREAK}${unit}`;
}

export function latitude(degrees, decimals) {
  return angle(degrees, decimals, "N", "S");
}

export function longitude(degrees, decimals) {
  return angle(degrees - 360 * Math.round(degrees / 360), decimals, "E", "W");
}

function angle(degrees, decimals, positive, negative) {
  const size = Math.abs(degrees).toFixed(decimals);
  if (Number(size) % 180 === 0) return `${size}°`;
  return `${size}°${degrees > 0 ? positive : negative}`;
}
