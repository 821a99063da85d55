// The chart of one scenario. It is drawn in pixels, so lines and letters keep their size in a zoom.

const VECTOR_SECONDS = 180;
const STILL = 0.5 * KNOT;
const GRID_MINUTES = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800];
const SCALE_MILES = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50];

function add(parent, tag, className, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries({ class: className, ...attributes })) {
    element.setAttribute(name, value);
  }
  element.textContent = text;
  return parent.appendChild(element);
}

const pair = ({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`;
const polyline = (points) => `M${points.map(pair).join("L")}`;

/** A scenario's data, laid out on the plane. */
class Scene {
  constructor(data, areas) {
    Object.assign(this, { start: data.start, domain: data.domain, own: data.own });
    Object.assign(this, { hulls: data.hulls, recorded: data.recorded });
    this.plane = new Plane(data.planned[0][1], data.planned[0][2]);
    const track = (fixes) => new Track(this.plane, fixes);
    this.others = data.others.map((other) => ({ ...other, track: track(other.track) }));
    this.marks = data.marks.map(({ name, fix }) => ({ name, ...track([fix]).fixes[0] }));
    // Each route is drawn boldly for as long as its risk counts.
    this.routes = [{ kind: "planned", track: track(data.planned), until: data.lookAhead }];
    if (data.sailed) {
      const until = data.exposure ?? this.marks.at(-1).time;
      this.marks.push(...data.orders.map((time, at) => ({ name: `${at + 1}`, ...track(data.sailed).at(time) })));
      this.routes.push({ kind: "sailed", track: track(data.sailed), until });
    }
    this.front = data.front.map(track);
    this.end = Math.max(...this.routes.map((route) => route.track.end));
    const ring = (points) => points.map(([east, north]) => this.plane.place(north, east));
    const polygons = (numbers) => numbers.map((index) => areas[index].map(ring));
    this.areas = polygons(data.areas);
    this.water = data.water && polygons(data.water);
    this.charted = data.charted;
  }

  /** A recorded ship is known only for as long as she was heard. */
  isPresent(other, time) {
    return other.appears <= time && !(this.recorded && time > other.track.end);
  }

  gap(route, other, time) {
    const [here, there] = [route.track.at(time), other.track.at(time)];
    return this.hulls ? hullGap(keel(here, this.own), keel(there, other)) : distance(here, there);
  }

  /** The least distance of any ship, as a share of the room that is to be kept from her. */
  closeness(route, time) {
    const present = this.others.filter((other) => this.isPresent(other, time));
    return Math.min(...present.map((other) => this.gap(route, other, time) / other.domain));
  }
}

class Chart {
  constructor(svg, scene) {
    Object.assign(this, { svg, scene, time: 0, chosen: -1 });
    this.fixed = add(svg, "g", "");
    this.moving = add(svg, "g", "");
  }

  pixel({ x, y }) {
    return {
      x: this.width / 2 + (x - this.centre.x) * this.scale,
      y: this.height / 2 - (y - this.centre.y) * this.scale,
    };
  }

  metres({ x, y }) {
    return {
      x: this.centre.x + (x - this.width / 2) / this.scale,
      y: this.centre.y - (y - this.height / 2) / this.scale,
    };
  }

  line(points) {
    return polyline(points.map((point) => this.pixel(point)));
  }

  shows({ x, y }, margin = 0) {
    return x > -margin && y > -margin && x < this.width + margin && y < this.height + margin;
  }

  /** Show the routes and the approach of the ship in conflict, or else every ship. */
  fit(what) {
    const { routes, others, domain, end } = this.scene;
    const points = routes.flatMap((route) => route.track.between(0, Math.min(route.until, end)));
    for (const other of what === "traffic" ? others : others.slice(0, 1)) {
      points.push(...other.track.between(Math.max(other.appears, this.scene.recorded ? other.closestAt - 90 : 0), other.closestAt));
    }
    const [xs, ys] = [points.map(({ x }) => x), points.map(({ y }) => y)];
    const [west, east] = [Math.min(...xs) - domain, Math.max(...xs) + domain];
    const [south, north] = [Math.min(...ys) - domain, Math.max(...ys) + domain];
    [this.width, this.height] = [this.svg.clientWidth, this.svg.clientHeight];
    this.centre = { x: (west + east) / 2, y: (south + north) / 2 };
    this.scale = 0.86 * Math.min(this.width / (east - west), this.height / (north - south));
    this.draw();
  }

  zoom(factor, about = { x: this.width / 2, y: this.height / 2 }) {
    const held = this.metres(about);
    this.scale = Math.min(Math.max(this.scale * factor, 0.002), 5);
    this.drag(held, about);
  }

  /** Move the chart so that a place lies under a pixel. */
  drag(place, pixel) {
    const under = this.metres(pixel);
    this.centre = { x: this.centre.x + place.x - under.x, y: this.centre.y + place.y - under.y };
    this.draw();
  }

  lastSeen(other) {
    return Math.min(this.scene.end, this.scene.recorded ? other.track.end : Infinity);
  }

  kindOf(index) {
    return index === 0 ? "threat" : index === this.chosen ? "chosen" : "other";
  }

  draw() {
    const { scene, fixed } = this;
    this.svg.setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
    fixed.replaceChildren();
    // The buttons and the scale keep their corners.
    this.labels = [{ x: this.width - 200, y: 16, width: 200 }, { x: this.width - 200, y: 36, width: 200 }];
    this.labels.push({ x: 10, y: this.height - 36, width: 130 });
    const outline = (rings) => ({ d: rings.map((ring) => `${this.line(ring)}Z`).join("") });
    if (scene.water) {
      const d = `M0,0H${this.width}V${this.height}H0Z`;
      add(fixed, "path", scene.charted ? "ashore" : "unsailed", { d });
      for (const rings of scene.water) add(fixed, "path", "water", outline(rings));
    }
    for (const rings of scene.areas) add(fixed, "path", "area", outline(rings));
    this.drawGraticule();
    scene.others.forEach((other, index) => {
      if (other.listed || index === this.chosen) {
        const d = this.line(other.track.between(other.appears, this.lastSeen(other)));
        add(fixed, "path", `${this.kindOf(index)} track`, { d });
      }
    });
    if (scene.others.length) this.drawMinutes("threat", scene.others[0].track, this.lastSeen(scene.others[0]));
    for (const track of scene.front) {
      add(fixed, "path", "sailed track", { d: this.line(track.between(0, track.end)) });
    }
    for (const { kind, track, until } of scene.routes) {
      add(fixed, "path", `${kind} beyond`, { d: this.line(track.between(until, track.end)) });
      add(fixed, "path", `${kind} route`, { d: this.line(track.between(0, until)) });
      this.drawMinutes(kind, track, until);
    }
    this.drawPassing();
    for (const mark of scene.marks) {
      const { x, y } = this.pixel(mark);
      add(fixed, "circle", "sailed waypoint", { cx: x, cy: y, r: scene.recorded ? 3 : 5 });
      this.drawLabel(fixed, mark, mark.name, "sailed strong", 7);
    }
    this.drawScale();
    this.fixedLabels = this.labels;
    this.drawShips();
  }

  /** Both hulls in outline at the closest approach on the route, and the gap between them. */
  drawPassing() {
    const { routes, others, own } = this.scene;
    const [route, other] = [routes[1], others[Math.max(this.chosen, 0)]];
    if (!route || !other || other.passedAt === null) return;
    const [here, there] = [route, other].map(({ track }) => track.at(other.passedAt));
    this.drawShip(add(this.fixed, "g", "sailed ghost"), here, own, 16);
    this.drawShip(add(this.fixed, "g", "threat ghost"), there, other, 16);
    add(this.fixed, "path", "gap", { d: this.line([here, there]) });
    const middle = { x: (here.x + there.x) / 2, y: (here.y + there.y) / 2 };
    const text = this.scene.recorded ? `${Math.round(other.passedBy)} m` : milesText(distance(here, there));
    this.drawLabel(this.fixed, middle, text);
  }

  drawMinutes(kind, track, until) {
    const dots = steps(60, until, 60).map((time) => `M${pair(this.pixel(track.at(time)))}h0`);
    add(this.fixed, "path", `${kind} minutes`, { d: dots.join("") });
  }

  drawGraticule() {
    const { plane } = this.scene;
    const corners = [0, this.width].flatMap((x) =>
      [0, this.height].map((y) => plane.locate(this.metres({ x, y }))),
    );
    const span = (key) => [Math.min, Math.max].map((end) => end(...corners.map((at) => at[key])));
    const [[south, north], [west, east]] = [span("latitude"), span("longitude")];
    if (east - west > 45) return; // too near a pole for a grid to help
    const lines = (low, high, pixels, sides, place, label) => {
      const least = ((high - low) * 60 * 120) / pixels;
      const minutes = GRID_MINUTES.find((step) => step >= least) ?? GRID_MINUTES.at(-1);
      for (const degrees of steps(low, high, minutes / 60)) {
        const points = steps(0, 1, 0.125).map((share) => this.pixel(place(degrees, share)));
        add(this.fixed, "path", "grid", { d: polyline(points) });
        const text = angleText(wrapped(degrees), sides, minutes < 1 ? 1 : 0);
        const box = { ...label(points[0]), width: 6.2 * text.length };
        if (this.claim([box])) add(this.fixed, "text", "axis", { x: box.x, y: box.y }, text);
      }
    };
    const parallel = (latitude, share) => plane.place(latitude, west + share * (east - west));
    const meridian = (longitude, share) => plane.place(south + share * (north - south), longitude);
    const clear = (y) => (y > this.height - 60 || y < 14 ? -99 : y - 4); // of the scale and the edge
    lines(south, north, this.height, "NS", parallel, ({ y }) => ({ x: 5, y: clear(y) }));
    lines(west, east, this.width, "EW", meridian, ({ x }) => ({ x: x + 4, y: this.height - 5 }));
  }

  drawScale() {
    const miles = SCALE_MILES.find((length) => length * MILE * this.scale > 50) ?? 100;
    const y = this.height - 28;
    add(this.fixed, "path", "", { d: `M12,${y - 5}v5h${miles * MILE * this.scale}v-5` });
    add(this.fixed, "text", "", { x: 16, y: y - 8 }, `${miles} nm, north up`);
  }

  drawShips() {
    const { scene, time } = this;
    this.moving.replaceChildren();
    this.labels = [...this.fixedLabels];
    const own = scene.routes.map((route) => {
      const now = Math.min(time, route.track.end);
      const breached = now === time && scene.closeness(route, time) < 1;
      const group = add(this.moving, "g", `${route.kind} own ${breached ? "breached" : ""}`);
      const state = route.track.at(now);
      const { x, y } = this.pixel(state);
      if (scene.hulls) {
        const { ends, beam } = keel(state, scene.own);
        const width = (beam + 2 * scene.domain) * this.scale;
        add(group, "path", "room", { d: this.line(ends), "stroke-width": width });
      } else add(group, "circle", "domain", { cx: x, cy: y, r: scene.domain * this.scale });
      this.drawShip(group, state, scene.own, 20);
      return [group, state];
    });
    this.drawLabel(...own.at(-1), scene.own.name);
    const uppermost = own.map(([group]) => group);
    scene.others.forEach((other, index) => {
      const state = other.track.at(time);
      if (!scene.isPresent(other, time) || !this.shows(this.pixel(state), 200)) return;
      const group = add(this.moving, "g", this.kindOf(index));
      this.drawShip(group, state, other, index ? 13 : 18);
      if (other.listed || index === this.chosen) this.drawLabel(group, state, other.name);
      if (index === 0) uppermost.push(group);
    });
    this.moving.append(...uppermost);
  }

  /** A hull to scale, but never under `least` pixels long. A ship at rest has no bow. */
  drawShip(group, state, { length, width, toBow }, least) {
    const at = this.pixel(state);
    if (Math.hypot(state.vx, state.vy) < STILL) {
      add(group, "circle", "hull", { cx: at.x, cy: at.y, r: least / 3.5 });
      return;
    }
    const ahead = { x: state.x + state.vx * VECTOR_SECONDS, y: state.y + state.vy * VECTOR_SECONDS };
    add(group, "path", "vector", { d: this.line([state, ahead]) });
    const half = Math.max((length ?? 0) * this.scale, least) / 2;
    const side = Math.max(width ? (width * this.scale) / 2 : half / 6, least / 4);
    const aft = length && toBow ? (0.5 - toBow / length) * 2 * half : 0; // of the antenna
    const shoulder = Math.min(2.5 * side, half) - half;
    const course = Math.atan2(state.vx, state.vy) / RADIANS;
    add(group, "path", "hull", {
      d: `M0,${-half}L${side},${shoulder}V${half}H${-side}V${shoulder}Z`,
      transform: `translate(${pair(at)}) rotate(${course.toFixed(1)}) translate(0,${aft.toFixed(1)})`,
    });
  }

  /** The first of some boxes that lies on the chart and covers no label, which is then taken. */
  claim(boxes) {
    const apart = (a, b) => Math.abs(a.y - b.y) > 16 || a.x > b.x + b.width || b.x > a.x + a.width;
    const inside = ({ x, y, width }) => x > 0 && x + width < this.width && y > 12 && y < this.height;
    const box = boxes.find((each) => inside(each) && this.labels.every((other) => apart(each, other)));
    if (box) this.labels.push(box);
    return box;
  }

  /** A text beside a place, unless it would cover one that was drawn before. */
  drawLabel(group, place, name, className = "", gap = 13) {
    const at = this.pixel(place);
    const text = name.length > 24 ? `${name.slice(0, 23)}…` : name;
    const width = 8.5 * text.length + 3;
    const sides = [at.x + gap, at.x - gap - width];
    const box = this.claim([16, -9, 33, -26].flatMap((down) => sides.map((x) => ({ x, y: at.y + down, width }))));
    if (!box) return;
    const [x, anchor] = box.x > at.x ? [box.x, "start"] : [box.x + width, "end"];
    add(group, "text", className, { x, y: box.y, "text-anchor": anchor }, text);
  }

  /** The index of the other ship at a pixel, or -1. */
  shipAt(pixel) {
    const { others } = this.scene;
    const gaps = others.map((other) => distance(pixel, this.pixel(other.track.at(this.time))));
    return Math.min(...gaps) < 14 ? gaps.indexOf(Math.min(...gaps)) : -1;
  }
}
