// The map's symbols, in pixels. Each differs in shape or dashes as well as in colour.

const rootStyle = getComputedStyle(document.documentElement), colours = new Map();
const colour = (name) => colours.get(name) ?? colours.set(name, rootStyle.getPropertyValue(`--${name}`)).get(name);

const DASHES = { cloud: [], edge: [7, 3], split: [9, 3, 2, 3], helped: [], undecided: [3, 5] };
const PRODUCT_DASHES = [5, 4];
const CARRY_DASHES = [1, 3], CARRY_STEP_S = 30;
const CORNERS = {
  edge: [[-0.9, -0.9], [0.9, -0.9], [0.9, 0.9], [-0.9, 0.9]],
  split: [[0, -1.3], [1.3, 0], [0, 1.3], [-1.3, 0]],
  helped: [[0, 1.3], [1.2, -0.9], [-1.2, -0.9]],
  ship: [[0, -1.5], [0.75, -0.4], [0.75, 1.2], [-0.75, 1.2], [-0.75, -0.4]],
  station: [[0, -1.2], [1.15, 0.85], [-1.15, 0.85]],
};

function trace(context, points) {
  points.forEach(([x, y], place) => (place ? context.lineTo(x, y) : context.moveTo(x, y)));
}

function stroke(context, ink, width, dashes = []) {
  Object.assign(context, { strokeStyle: colour(ink), lineWidth: width }).setLineDash(dashes);
  context.stroke();
}

function shape(context, kind, [x, y], radius, ink, rim = "card", rimWidth = 1.2) {
  context.beginPath();
  if (CORNERS[kind]) trace(context, CORNERS[kind].map(([dx, dy]) => [x + dx * radius, y + dy * radius]));
  else context.arc(x, y, radius, 0, 2 * Math.PI);
  context.closePath();
  context.fillStyle = colour(ink);
  context.fill();
  stroke(context, rim, rimWidth);
}

function ring(context, [x, y], radius, ink, width, dashes) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  stroke(context, ink, width, dashes);
}

const MARKS = {
  station: (context, at) => shape(context, "station", at, 4.8, "ink"),
  ship: (context, at) => shape(context, "ship", at, 4.5, "ship"),
  helper: (context, at) => shape(context, "edge", at, 5, "card", "helped", 2.2),
  weak: (context, at) => ring(context, at, 7, "warn", 1.6, [2.5, 2]),
  data(context, at, kind = "cloud") {
    shape(context, "dot", at, 6, "card", kind, 2);
    shape(context, "dot", at, 3, "ink");
  },
  fault(context, [x, y]) {
    context.beginPath();
    trace(context, [[x - 5, y - 5], [x + 5, y + 5]]);
    trace(context, [[x - 5, y + 5], [x + 5, y - 5]]);
    stroke(context, "card", 5);
    stroke(context, "fault", 2.4);
  },
};

function drawLegend(run) {
  const entry = (text, width, draw) => {
    const swatch = el("canvas", { style: { width: `${width}px`, height: "16px" } });
    draw(freshContext(swatch, width, 16), [8, 8]);
    return el("li", {}, swatch, text);
  };
  const route = (kind) => (context, at) => {
    trace(context, [at, [34, 8]]);
    stroke(context, kind, 2, DASHES[kind]);
    shape(context, kind, at, 4.5, kind);
  };
  const carried = (context) => {
    trace(context, [[2, 8], [22, 8]]);
    stroke(context, "ink", 1.2, CARRY_DASHES);
  };
  const product = (context) => {
    trace(context, [[2, 8], [32, 8]]);
    stroke(context, "ink", 1.6, PRODUCT_DASHES);
  };
  const kinds = new Set(run.tasks.map((task) => task.decision ?? "undecided"));
  refill(
    byId("legend"),
    Object.keys(DASHES).filter((kind) => kinds.has(kind)).map((kind) => entry(kind === "helped" ? "helped: raw leg" : kind, 34, route(kind))),
    kinds.has("helped") && [entry("helper", 16, MARKS.helper), entry("processed leg", 32, product)],
    run.surface.isMoving && run.tasks.some((task) => task.bursts.at(-1)?.start_s - task.release_s >= CARRY_STEP_S) && entry("carried", 22, carried),
    entry("satellite", 12, (context, at) => shape(context, "dot", at, 3, "node")),
    entry("station", 15, MARKS.station),
    entry("data", 16, MARKS.data),
    hasShips(run) && entry("ship", 14, MARKS.ship),
    run.faults.length > 0 && entry("fault", 16, MARKS.fault),
    weakened(run).length > 0 && entry("low power", 16, MARKS.weak),
    run.surface.tracks && entry("night", 14, (context) => Object.assign(context, { fillStyle: colour("night") }).fillRect(2, 2, 12, 12)),
  );
}

const hasShips = (run) => Boolean(run.surface.tracks) && run.tasks.some((task) => task.ships.length);
const isWeak = (mode) => mode === "low" || mode === "safe";
const weakened = (run) => [...run.modes].filter(([, steps]) => steps.some(([, mode]) => isWeak(mode))).map(([node]) => node);
