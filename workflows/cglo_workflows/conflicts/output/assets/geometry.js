"use strict";
// Positions on the chart are metres east (x) and north (y) of the own ship's start.

const MILE = 1852;
const KNOT = MILE / 3600;
const RADIANS = Math.PI / 180;

/** The plane that touches the WGS84 ellipsoid at a position. It has no seam at 180 degrees. */
class Plane {
  constructor(latitude, longitude) {
    this.longitude = longitude;
    this.sin = Math.sin(latitude * RADIANS);
    this.cos = Math.cos(latitude * RADIANS);
    this.origin = this.cartesian(latitude, longitude);
  }

  cartesian(latitude, longitude) {
    const sin = Math.sin(latitude * RADIANS);
    const normal = 6378137 / Math.sqrt(1 - 0.00669438 * sin * sin);
    const fromAxis = normal * Math.cos(latitude * RADIANS);
    const angle = (longitude - this.longitude) * RADIANS;
    return [fromAxis * Math.cos(angle), fromAxis * Math.sin(angle), normal * 0.99330562 * sin];
  }

  place(latitude, longitude) {
    const [out, east, up] = this.cartesian(latitude, longitude);
    return { x: east, y: (up - this.origin[2]) * this.cos - (out - this.origin[0]) * this.sin };
  }

  /** The longitude is not wrapped, so that it rises steadily across the chart. */
  locate({ x, y }) {
    const drop = (x * x + y * y) / (2 * 6371000);
    const out = this.origin[0] - y * this.sin - drop * this.cos;
    const up = this.origin[2] + y * this.cos - drop * this.sin;
    return {
      latitude: Math.atan2(up, 0.99330562 * Math.hypot(out, x)) / RADIANS,
      longitude: this.longitude + Math.atan2(x, out) / RADIANS,
    };
  }
}

/** A ship's fixes, between which it moves straight and evenly. */
class Track {
  constructor(plane, fixes) {
    this.fixes = fixes.map(([time, north, east]) => ({ time, ...plane.place(north, east) }));
    this.end = this.fixes.at(-1).time;
  }

  at(time) {
    const later = this.fixes.findIndex((fix) => fix.time > time);
    const index = later < 0 ? this.fixes.length - 1 : Math.max(later, 1);
    const to = this.fixes[index] ?? this.fixes[0];
    const from = this.fixes[index - 1] ?? to;
    const seconds = to.time - from.time || 1;
    const [vx, vy] = [(to.x - from.x) / seconds, (to.y - from.y) / seconds];
    return { x: from.x + vx * (time - from.time), y: from.y + vy * (time - from.time), vx, vy };
  }

  between(start, end) {
    const inner = this.fixes.filter((fix) => fix.time > start && fix.time < end);
    return [this.at(start), ...inner, this.at(end)];
  }
}

const distance = (from, to) => Math.hypot(to.x - from.x, to.y - from.y);
const padded = (number, width) => String(number).padStart(width, "0");
const wrapped = (longitude) => ((((longitude + 180) % 360) + 360) % 360) - 180;
const milesText = (metres) => `${(metres / MILE).toFixed(2)} nm`;

/** The ends of a hull's keel, which half the beam surrounds. Without a heading it is a point. */
function keel(state, { length, width, toBow, heading }) {
  const [long, underWay] = [length ?? 15, Math.hypot(state.vx, state.vy) >= 2 * KNOT];
  const beam = width ?? long / 4;
  const angle = underWay ? Math.atan2(state.vx, state.vy) : (heading ?? NaN) * RADIANS;
  const [middle, half] = [Math.min(toBow ?? long / 2, long) - long / 2, Math.max(long - beam, 0) / 2];
  const [east, north] = [Math.sin(angle) || 0, Math.cos(angle) || 0];
  const ends = [middle - half, middle + half].map((m) => ({ x: state.x + m * east, y: state.y + m * north }));
  return { ends, beam, underWay };
}

/** Metres between two hulls, taken at the ends of their keels. */
function hullGap(first, second) {
  const toKeel = (point, [from, to]) => {
    const [x, y] = [to.x - from.x, to.y - from.y];
    const share = ((point.x - from.x) * x + (point.y - from.y) * y) / (x * x + y * y || 1);
    const along = Math.min(Math.max(share, 0), 1);
    return distance(point, { x: from.x + along * x, y: from.y + along * y });
  };
  const gaps = [first.ends.map((end) => toKeel(end, second.ends)), second.ends.map((end) => toKeel(end, first.ends))];
  return Math.max(Math.min(...gaps.flat()) - (first.beam + second.beam) / 2, 0);
}

function steps(first, last, step) {
  const start = Math.ceil(first / step);
  const count = Math.max(Math.floor(last / step) - start + 1, 0);
  return Array.from({ length: count }, (_, index) => (start + index) * step);
}

function bearingText(east, north) {
  return `${padded((Math.round(Math.atan2(east, north) / RADIANS) + 360) % 360, 3)}°`;
}

function angleText(degrees, sides, decimals) {
  const scale = 10 ** decimals;
  const parts = Math.round(Math.abs(degrees) * 60 * scale);
  const minutes = ((parts % (60 * scale)) / scale).toFixed(decimals);
  const whole = padded(Math.floor(parts / (60 * scale)), sides === "NS" ? 2 : 3);
  return `${whole}°${padded(minutes, decimals ? decimals + 3 : 2)}'${sides[degrees < 0 ? 1 : 0]}`;
}
