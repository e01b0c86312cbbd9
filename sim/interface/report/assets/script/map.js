// The map as a control: zooming, panning and choosing.

const REACH_PX = 12;
const MAX_ZOOM = 64, MAX_ZOOM_ON_SHIPS = 8192;
const MAX_FAULTS_NAMED = 4;
const PAN_KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const whereOf = ({ kind, target }) => (kind.startsWith("planner") ? "" : `, ${target.join("–") || "every link"}`);

class MapView {
  canvas = byId("map");
  centre = [0, 0];
  zoom = 1;
  targets = [];

  constructor(app, coast) {
    Object.assign(this, { app, coast: new Path2D(coast) });
    byId("zoom-in").onclick = () => this.zoomBy(1.6);
    byId("zoom-out").onclick = () => this.zoomBy(1 / 1.6);
    byId("zoom-fit").onclick = () => this.fit(app.task);
    byId("show-links").onchange = byId("show-all").onchange = () => this.draw();
    this.canvas.onkeydown = (event) => this.onKey(event);
    this.canvas.onpointerdown = (event) => {
      this.draggedPx = 0;
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => this.onMove(event);
    this.canvas.onpointerleave = () => (byId("tip").hidden = true);
    this.canvas.onclick = (event) => this.draggedPx < 5 && this.pick(this.targetAt(event) ?? {});
    // The wheel alone scrolls the page. A pinch arrives as the wheel with Ctrl.
    this.canvas.onwheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoomBy(Math.exp(-clamp(event.deltaY, -30, 30) / 100), [event.offsetX, event.offsetY]);
    };
  }

  open(run) {
    byId("show-links").checked = run.surface.satellites <= 2000;
    byId("show-all").checked = !run.surface.isMoving ? run.tasks.length <= 200 : run.tasks.length <= 30;
    const reach = run.surface.tracks ? 90 : run.surface.places.reduce((most, [, y]) => Math.max(most, y + 20), 45);
    this.canvas.style.aspectRatio = 180 / reach;
    drawLegend(run);
  }

  get scale() { return (this.zoom * this.width) / 360; }
  range() { return [this.centre[0] - 180 / this.zoom, this.centre[0] + 180 / this.zoom]; }

  toPixels([x, y]) {
    return [this.width / 2 + (x - this.centre[0]) * this.scale, this.height / 2 - (y - this.centre[1]) * this.scale];
  }

  // Of a place's copies round the globe, the one in view.
  spot([x, y]) {
    return this.toPixels([this.app.run.surface.tracks ? this.centre[0] + wrapped(x - this.centre[0]) : x, y]);
  }

  draw() {
    const { run, timeS } = this.app, [x, y] = this.centre, spare = 1 - 1 / this.zoom;
    Object.assign(this, { width: this.canvas.clientWidth, height: this.canvas.clientHeight });
    this.centre = [run.surface.tracks ? wrapped(x) : clamp(x, -180 * spare, 180 * spare), clamp(y, -90 * spare, 90 * spare)];
    this.targets = new Painter(this, this.app).paint(this.coast, byId("show-links").checked, byId("show-all").checked);
    const faults = run.faults.filter((fault) => inForce(fault, timeS)), left = faults.length - MAX_FAULTS_NAMED;
    const lines = faults.slice(0, MAX_FAULTS_NAMED).map((f) => `✕ ${f.id} ${f.kind}${whereOf(f)}`);
    refill(byId("faults-now"), [...lines, ...(left > 0 ? [`and ${left} more`] : [])].map((text) => el("li", {}, text)));
  }

  fit(task) {
    const { surface } = this.app.run, outline = task && (task.outline ??= outlineOf(task, surface));
    const points = outline?.source ? [outline.source, ...outline.hops.flat(), ...outline.productHops.flat()] : [[-180, -90], [180, 90]];
    const nearSource = (x) => (outline?.source && surface.tracks ? points[0][0] + wrapped(x - points[0][0]) : x);
    this.frame(points.map(([x]) => nearSource(x)), points.map(([, y]) => y), 6);
  }

  fitImage(task) {
    const corners = cornersOf(task);
    this.app.jumpTo(Math.max(this.app.timeS, task.end_s));
    this.frame(corners.map(([x]) => x), corners.map(([, y]) => y), MAX_ZOOM_ON_SHIPS);
  }

  pick(target) {
    this.app.choose(target.image ? { task: target.image } : target);
    if (target.image && this.zoom <= MAX_ZOOM) this.fitImage(target.image);
  }

  frame(xs, ys, maxZoom) {
    const ranges = [xs, ys].map((values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))]);
    this.centre = ranges.map(([low, high]) => (low + high) / 2);
    this.zoom = clamp(Math.min(...ranges.map(([low, high], axis) => (axis ? 120 : 260) / (high - low))), 1, maxZoom);
    this.draw();
  }

  zoomBy(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const before = this.zoom;
    this.zoom = clamp(before * factor, 1, hasShips(this.app.run) ? MAX_ZOOM_ON_SHIPS : MAX_ZOOM);
    const growth = this.zoom / before - 1;
    this.pan((this.width / 2 - x) * growth, (this.height / 2 - y) * growth);
  }

  pan(rightPx, downPx) {
    this.centre = [this.centre[0] - rightPx / this.scale, this.centre[1] + downPx / this.scale];
    this.draw();
  }

  onKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (PAN_KEYS[event.key]) this.pan(...PAN_KEYS[event.key].map((step) => 60 * step));
    else if (["+", "=", "-"].includes(event.key)) this.zoomBy(event.key === "-" ? 1 / 1.6 : 1.6);
    else return;
    event.preventDefault();
  }

  onMove(event) {
    const target = event.buttons ? null : this.targetAt(event), tip = byId("tip");
    if (event.buttons) {
      this.draggedPx += Math.hypot(event.movementX, event.movementY);
      this.pan(event.movementX, event.movementY);
    }
    tip.hidden = !target;
    this.canvas.classList.toggle("pointing", Boolean(target));
    if (!target) return;
    tip.textContent = target.text ?? (target.task ? `${target.task.id} from ${target.task.source}` : target.node);
    const left = clamp(target.spot[0], tip.offsetWidth / 2, this.width - tip.offsetWidth / 2);
    Object.assign(tip.style, { left: `${left}px`, top: `${Math.max(target.spot[1], 34)}px` });
  }

  // A task's mark covers its source's, so the first click chooses the task and the second the satellite.
  targetAt({ offsetX, offsetY }) {
    let nearest = null, leastPx = REACH_PX;
    for (const target of this.targets) {
      const distancePx = Math.hypot(target.spot[0] - offsetX, target.spot[1] - offsetY) - (target.task || target.image ? 2 : 0);
      if (distancePx < leastPx && (!target.task || target.task !== this.app.task)) [nearest, leastPx] = [target, distancePx];
    }
    return nearest;
  }
}
