// The run on a time axis: a row for each node, coloured by what the chosen view measures.

const LANE_LEFT = 150, LANE_RIGHT = 128, AXIS_PX = 18, NAMED_ROW_PX = 13, LANES_PX = 520, FULL_MARK_PX = 12;
const TICKS_S = [1, 2, 5, 10, 20, 60, 120, 300, 600, 1200, 3600, 7200, 10800, 21600, 43200, 86400];

class LaneChart {
  canvas = byId("lanes");
  name = null;

  constructor(app) {
    this.app = app;
    this.canvas.onpointermove = (event) => this.point(event);
    this.canvas.onpointerleave = () => (byId("lane-reading").textContent = "");
    this.canvas.onclick = (event) => {
      const { row, timeS } = this.at(event);
      if (row === undefined) return;
      app.choose({ node: this.view.nodeOf?.(row) ?? row });
      app.jumpTo(timeS);
    };
  }

  open(run) {
    byId("through").hidden = !run.lanes;
    if (!run.lanes) return;
    this.views = laneViews(run);
    refill(byId("lane-views"), [...this.views.keys()].map((name) => el("button", { onclick: () => this.choose(name) }, name)));
    this.choose(this.views.has(this.name) ? this.name : [...this.views.keys()][0]);
  }

  choose(name) {
    Object.assign(this, { name, view: this.views.get(name) });
    for (const button of byId("lane-views").children) button.setAttribute("aria-pressed", button.textContent === name);
    const entry = ([ink, opacity, text]) => el("li", {}, el("span", { class: "swatch" }, el("span", { style: { background: colour(ink), opacity } })), text);
    const { view, app: { run } } = this, omitted = run.surface.names.length - run.lanes.size;
    const keys = new Map(view.key.map((one) => [one[2], one]));
    this.hasFullRow = Boolean(view.isFull) && view.nodes.some(view.isFull);
    const fullEntry = el("li", {}, el("span", { style: { color: colour("fault") } }, "● "), "beside a name: full at some time");
    refill(byId("lane-key"), [...keys.values()].map(entry), this.hasFullRow && fullEntry);
    byId("lane-note").textContent = [
      view.note,
      omitted > 0 && `The ${plural(omitted, "least busy node")} have no row, and their contacts are left out.`,
      !run.has_contacts && "The run is too long to list its idle contacts.",
    ].filter(Boolean).join(" ");
    this.draw();
  }

  draw() {
    const { canvas, view, app: { run } } = this;
    if (!run.lanes) return;
    const rowPx = (this.rowPx = clamp(Math.floor(LANES_PX / view.nodes.length), 3, 20)), namedEvery = Math.ceil(NAMED_ROW_PX / rowPx);
    canvas.style.height = `${AXIS_PX + rowPx * view.nodes.length + 6}px`;
    const context = freshContext(canvas), width = (this.width = canvas.clientWidth - LANE_LEFT - LANE_RIGHT);
    const write = (text, x, y, textAlign, room) => Object.assign(context, { textAlign, globalAlpha: 1, fillStyle: colour("quiet") }).fillText(text, x, y, room);
    Object.assign(context, { font: `11.5px ${getComputedStyle(document.body).fontFamily}`, textBaseline: "middle" });
    const leastS = (70 * run.end_s) / width, tickS = TICKS_S.find((stepS) => stepS >= leastS) ?? 86400 * Math.ceil(leastS / 86400);
    for (let timeS = 0; width * (1 - timeS / run.end_s) > 20; timeS += tickS) {
      const x = LANE_LEFT + (width * timeS) / run.end_s;
      write(moment(timeS, run.end_s, 0), x, 7, "center");
      Object.assign(context, { fillStyle: colour("line") }).fillRect(x, AXIS_PX - 4, 1, rowPx * view.nodes.length + 4);
    }
    write(view.heading, canvas.clientWidth, 7, "right");
    const nameLeft = this.hasFullRow ? FULL_MARK_PX : 0;
    view.nodes.forEach((node, row) => {
      const top = AXIS_PX + row * rowPx;
      view.paint(node, (from, length, ink, opacity) => {
        Object.assign(context, { fillStyle: colour(ink), globalAlpha: clamp(opacity, 0, 1) });
        // On whole pixels, since seams would show between shaded cells. One narrower than a pixel takes one.
        const [left, right] = [from, from + length].map((share) => Math.floor(LANE_LEFT + width * share));
        context.fillRect(left, top, Math.max(right - left, view.isSparse?.(node) ? 1 : 0), rowPx - Math.ceil(rowPx / 6));
      });
      if (view.isFull?.(node)) {
        // A dot before the name, since a bar next to the time axis would read as an event at the start.
        Object.assign(context, { fillStyle: colour("fault"), globalAlpha: 1 }).beginPath();
        context.arc(4, top + rowPx / 2, clamp(rowPx / 2, 2, 4), 0, 2 * Math.PI);
        context.fill();
      }
      if (row % namedEvery) return;
      const name = view.label?.(node) ?? node;
      write(name.length > 24 ? `${name.slice(0, 23)}…` : name, nameLeft, top + rowPx / 2, "left", LANE_LEFT - 6 - nameLeft);
      write(view.summary(node), canvas.clientWidth, top + rowPx / 2, "right", LANE_RIGHT - 6);
    });
    this.show(this.app.timeS);
  }

  show(timeS) {
    if (this.app.run.lanes) byId("lane-cursor").style.left = `${LANE_LEFT + this.width * clamp(timeS / this.app.run.end_s, 0, 1)}px`;
  }

  at({ offsetX, offsetY }) {
    const timeS = this.app.run.end_s * clamp((offsetX - LANE_LEFT) / this.width, 0, 1);
    return { row: this.view.nodes[Math.floor((offsetY - AXIS_PX) / this.rowPx)], timeS };
  }

  point(event) {
    const { row, timeS } = this.at(event), { view } = this;
    byId("lane-reading").textContent = row === undefined ? ""
      : `${view.label?.(row) ?? row} at ${moment(timeS, this.app.run.end_s)}: ${view.reading(row, timeS)}. ${view.heading}: ${view.summary(row)}`;
  }
}
