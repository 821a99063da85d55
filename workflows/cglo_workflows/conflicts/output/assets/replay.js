// The controls of each scenario: its clock, its graph of distances, and the pointer on its chart.

/** How near the nearest ship is over time, in radii of its domain, on each route. */
class RangeGraph {
  constructor(svg, scene) {
    Object.assign(this, { svg, scene, left: 34 });
    const step = Math.max(scene.end / 300, 1);
    this.curves = scene.routes.map((route) => ({
      kind: route.kind,
      points: steps(0, route.track.end, step).map((time) => [time, scene.closeness(route, time)]),
    }));
    const least = this.curves.map(({ points }) => Math.min(...points.map(([, range]) => range)));
    this.radii = Math.min(Math.ceil(Math.max(3, 1.5 * Math.max(...least))), 50);
  }

  x(time) {
    return this.left + ((this.width - this.left - 8) * time) / this.scene.end;
  }

  timeAt(x) {
    return ((x - this.left) / (this.width - this.left - 8)) * this.scene.end;
  }

  draw() {
    const { svg, scene, left } = this;
    const [top, bottom] = [18, 74];
    const y = (radii) => bottom - (bottom - top) * Math.min(radii / this.radii, 1);
    this.width = svg.clientWidth || this.width || 600;
    svg.replaceChildren();
    const right = this.x(scene.end);
    add(svg, "path", "band", { d: `M${left},${bottom}V${y(1)}H${right}V${bottom}Z` });
    add(svg, "path", "grid", { d: `M${left},${top}H${right}M${left},${bottom}H${right}` });
    const title = "Nearest ship by minute. The band is too close.";
    add(svg, "text", "axis", { x: left, y: 11 }, title);
    for (const [label, at] of [[`≥${this.radii}`, top], [0, bottom]]) {
      add(svg, "text", "axis", { x: left - 5, y: at + 4, "text-anchor": "end" }, label);
    }
    for (const time of steps(0, scene.end, 60 * Math.ceil(scene.end / 2 / this.width))) {
      const place = { x: this.x(time), y: bottom + 14, "text-anchor": "middle" };
      add(svg, "text", "axis", place, time / 60);
    }
    for (const { kind, points } of this.curves) {
      const d = polyline(points.map(([time, range]) => ({ x: this.x(time), y: y(range) })));
      add(svg, "path", `${kind} route`, { d });
    }
    this.cursor = add(svg, "path", "cursor", { d: `M0,${top - 3}V${bottom + 3}` });
  }

  show(time) {
    this.cursor.setAttribute("transform", `translate(${this.x(time)})`);
  }
}

class Replay {
  constructor(section, scene) {
    this.scene = scene;
    this.find = (selector) => section.querySelector(selector);
    this.rows = [...section.querySelectorAll("[data-ship]")];
    this.chart = new Chart(this.find(".chart"), scene);
    this.graph = new RangeGraph(this.find(".ranges"), scene);
    this.slider = this.find("input");
    this.slider.max = scene.end;
    this.resize();
    new ResizeObserver(() => {
      if (this.chart.svg.clientWidth !== this.chart.width) this.resize();
    }).observe(this.chart.svg);
    this.listenToControls(section);
    this.listenToChart();
  }

  resize() {
    this.chart.fit("routes");
    this.graph.draw();
    this.seek(this.chart.time);
  }

  seek(seconds) {
    const { chart, scene } = this;
    const time = Math.min(Math.max(seconds, 0), scene.end);
    chart.time = time;
    chart.drawShips();
    this.graph.show(time);
    this.slider.value = time;
    const whole = Math.round(time);
    const elapsed = `+${padded(Math.floor(whole / 60), 2)}:${padded(whole % 60, 2)}`;
    const utc = scene.start === null ? "" : new Date((scene.start + whole) * 1000).toISOString();
    this.find(".clock").textContent = utc ? `${elapsed}, ${utc.slice(11, 19)} UTC` : elapsed;
    this.describe(chart.chosen);
  }

  play(playing) {
    cancelAnimationFrame(this.frame);
    this.playing = playing;
    this.find(".play").textContent = playing ? "Pause" : "Play";
    if (!playing) return;
    if (this.chart.time >= this.scene.end) this.seek(0);
    let before;
    const advance = (now) => {
      const seconds = Math.min((now - (before ?? now)) / 1000, 0.25); // a hidden tab gets no frames
      before = now;
      this.seek(this.chart.time + seconds * this.find("select").value);
      if (this.chart.time < this.scene.end) this.frame = requestAnimationFrame(advance);
      else this.play(false);
    };
    this.frame = requestAnimationFrame(advance);
  }

  stopAt(time) {
    this.play(false);
    this.seek(time);
  }

  choose(index) {
    this.chart.chosen = index;
    for (const row of this.rows) row.classList.toggle("chosen", Number(row.dataset.ship) === index);
    this.chart.draw();
    this.describe(index);
  }

  showClosest(index) {
    const other = this.scene.others[index];
    if (!other) return;
    this.choose(index);
    const again = this.chart.time === other.closestAt && other.passedAt !== null;
    this.stopAt(again ? other.passedAt : other.closestAt);
    if (!this.chart.shows(this.chart.pixel(other.track.at(other.closestAt)))) this.chart.fit("traffic");
  }

  /** Tell of a ship, or else of the place under the pointer. */
  describe(index, place) {
    const { scene, chart } = this;
    const fromOwn = (point) =>
      scene.routes.map(({ kind, track }) => {
        const own = track.at(chart.time);
        const bearing = bearingText(point.x - own.x, point.y - own.y);
        const route = kind === "planned" ? "plan" : "route";
        return `${bearing}, ${milesText(distance(own, point))} from the own ship on the ${route}`;
      });
    let lines = [];
    if (index >= 0) {
      const { name, kind, length, track } = scene.others[index];
      const state = track.at(chart.time);
      const speed = Math.hypot(state.vx, state.vy);
      const way = `${bearingText(state.vx, state.vy)} at ${(speed / KNOT).toFixed(1)} kn`;
      const facts = [name, kind, length && `${Math.round(length)} m`, speed < STILL ? "at rest" : way];
      lines = [facts.filter(Boolean).join(" · "), ...fromOwn(state)];
    } else if (place) {
      const { latitude, longitude } = scene.plane.locate(place);
      const position = `${angleText(latitude, "NS", 2)} ${angleText(wrapped(longitude), "EW", 2)}`;
      lines = [position, fromOwn(place).at(-1)];
    }
    this.find(".readout").textContent = lines.join("\n");
  }

  listenToControls(section) {
    this.find(".play").onclick = () => this.play(!this.playing);
    this.find(".to-closest").onclick = () => this.showClosest(0);
    this.slider.oninput = () => this.stopAt(Number(this.slider.value));
    for (const button of section.querySelectorAll(".tools button")) {
      const { zoom, fit } = button.dataset;
      button.onclick = () => (zoom ? this.chart.zoom(Number(zoom)) : this.chart.fit(fit));
    }
    for (const row of this.rows) {
      row.onclick = () => this.showClosest(Number(row.dataset.ship));
      row.onkeydown = (event) => void (event.key === "Enter" && row.click());
    }
    const { svg } = this.graph;
    svg.onpointerdown = svg.onpointermove = (event) => {
      if (event.buttons) this.stopAt(this.graph.timeAt(pointIn(svg, event).x));
    };
  }

  listenToChart() {
    const { chart } = this;
    const { svg } = chart;
    let grip = null;
    svg.onpointerdown = (event) => {
      const pixel = pointIn(svg, event);
      grip = { pixel, place: chart.metres(pixel), moved: false };
      svg.setPointerCapture(event.pointerId);
    };
    svg.onpointermove = (event) => {
      const pixel = pointIn(svg, event);
      if (grip) {
        grip.moved ||= distance(pixel, grip.pixel) > 4;
        if (grip.moved) chart.drag(grip.place, pixel);
        return;
      }
      const ship = chart.shipAt(pixel);
      this.describe(ship < 0 ? chart.chosen : ship, chart.metres(pixel));
    };
    svg.onpointerup = () => {
      if (grip && !grip.moved) this.choose(chart.shipAt(grip.pixel));
      grip = null;
    };
    svg.onpointercancel = () => void (grip = null);
    svg.onpointerleave = () => this.describe(chart.chosen);
    svg.ondblclick = (event) => chart.zoom(2, pointIn(svg, event));
    const zoomByWheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // the plain wheel scrolls the page
      event.preventDefault();
      chart.zoom(Math.exp(-Math.max(Math.min(event.deltaY, 30), -30) / 100), pointIn(svg, event));
    };
    svg.addEventListener("wheel", zoomByWheel, { passive: false });
  }
}

function pointIn(svg, event) {
  const { left, top } = svg.getBoundingClientRect();
  return { x: event.clientX - left, y: event.clientY - top };
}

// One chart at a time, so that a page of a hundred scenarios can be read while they are drawn.
const { charts, areas } = JSON.parse(document.getElementById("data").textContent);
document.querySelectorAll(".scenario").forEach((section, index) => {
  setTimeout(() => new Replay(section, new Scene(charts[index], areas)));
});
