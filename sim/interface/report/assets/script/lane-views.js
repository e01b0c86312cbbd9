// What the rows of the chart "Through the run" can show.

const COVER_INKS = { onward_contact: "line", contact: "coast", onward_use: "edge", use: "cloud", all_antennas: "ink" };
// For each kind of resource, the word for it, and the view that shows it.
const RESOURCES = {
  airtime: ["airtime", "Satellites"], antenna: ["antennas", "Stations"], processor: ["processor", "Processors"],
  storage: ["storage", "Backlog"], charge: ["battery", "Charge"],
};
const MOST_FULL_ROWS = 24;

// A view has its `nodes`, its `key`, and for one node `paint`, a `summary` and the `reading` at a time.
// In a row that `isSparse`, even the briefest mark gets a pixel. One that `isFull` is flagged.
function contactView(run, nodes, hasContacts) {
  const covers = (node) => run.lanes.get(node), has = (name) => nodes.some((node) => covers(node)[name].total_s > 0);
  const words = {
    contact: "contact with the ground", use: "data sent down", all_antennas: "every antenna taken",
    onward_contact: "contact with a satellite", onward_use: "data sent to a satellite",
  };
  return {
    nodes,
    isSparse: () => true,
    heading: hasContacts ? "Contact used" : "In use",
    key: Object.keys(words).filter(has).map((name) => [COVER_INKS[name], 1, words[name]]),
    paint(node, cell) {
      for (const [name, ink] of Object.entries(COVER_INKS)) {
        const { shares } = covers(node)[name], least = name.endsWith("use") ? 0.45 : 0;
        shares.forEach((share, step) => share && cell(step / shares.length, 1 / shares.length, ink, least + ((1 - least) * share) / 255));
      }
    },
    summary(node) {
      const { contact, use } = covers(node);
      if (!hasContacts) return duration(use.total_s);
      return contact.total_s ? `${percent(use.total_s / contact.total_s)} of ${duration(contact.total_s)}` : "–";
    },
    reading(node, timeS) {
      const now = Object.keys(words).filter((name) => shareAt(covers(node)[name].shares, timeS / run.end_s));
      return now.map((name) => words[name]).join(", ") || "nothing";
    },
  };
}

function processorView(run, nodes) {
  const cover = (node) => run.lanes.get(node).processor;
  return {
    nodes,
    isSparse: () => true,
    heading: "Busy",
    key: [["edge", 1, "processing"]],
    paint(node, cell) {
      const { shares } = cover(node);
      shares.forEach((share, step) => share && cell(step / shares.length, 1 / shares.length, "edge", 0.3 + (0.7 * share) / 255));
    },
    summary: (node) => percent(cover(node).total_s / run.end_s),
    reading: (node, timeS) => `${percent(shareAt(cover(node).shares, timeS / run.end_s))} busy`,
  };
}

// The resources that were full, whatever their kind, each drawn as its own view draws it.
function fullView(run, views) {
  const viewOf = (row) => views.get(RESOURCES[row.kind][1]);
  const rows = run.full.filter((row) => viewOf(row)?.nodes.includes(row.node)).slice(0, MOST_FULL_ROWS);
  return {
    nodes: rows,
    heading: "Tasks missed",
    note: rows.length < run.full.length && `${whole(run.full.length - rows.length)} more were full, and cost no more tasks than these.`,
    key: [...new Set(rows.map(viewOf))].flatMap((view) => view.briefKey ?? view.key),
    nodeOf: (row) => row.node,
    label: (row) => `${row.node} ${RESOURCES[row.kind][0]}`,
    isFull: () => true,
    isSparse: (row) => viewOf(row).isSparse?.(),
    paint: (row, cell) => viewOf(row).paint(row.node, cell),
    summary: (row) => whole(row.tasks),
    reading: (row, timeS) => viewOf(row).reading(row.node, timeS),
  };
}

// `valueAt` from `clear`, which takes no ink, to `full`.
function shadedView(run, nodes, { heading, name, ink, clear, full, valueAt, worst, show }) {
  const steps = 720;
  return {
    nodes, heading,
    key: [0, 0.5, 1].map((share) => [ink, share, show(clear + share * (full - clear))]),
    briefKey: [[ink, 1, name]],
    paint(node, cell) {
      for (let step = 0; step < steps; step++) {
        const share = (valueAt(run, node, ((step + 0.5) * run.end_s) / steps) - clear) / (full - clear || 1);
        if (share > 0) cell(step / steps, 1 / steps, ink, share);
      }
    },
    summary: (node) => show(worst(node)),
    reading: (node, timeS) => show(valueAt(run, node, timeS)),
  };
}

function laneViews(run) {
  const nodes = [...run.lanes.keys()].sort((a, b) => run.surface.index.get(a) - run.surface.index.get(b));
  const satellites = nodes.filter((node) => !run.surface.isStation(node)), charged = satellites.filter((node) => run.batteries.has(node));
  const peak = (node) => run.backlogs.get(node)?.peak_bits ?? 0, hottest = (node) => run.temperatures.get(node).highest_c;
  const lowest = (node) => (100 * run.batteries.get(node).lowest_j) / run.batteries.get(node).capacity_j;
  const backlog = shadedView(run, satellites, {
    heading: "Most", name: "data on board", ink: "split", clear: 0, full: Math.max(...satellites.map(peak)), valueAt: backlogAt, worst: peak,
    show: (bits) => withUnit(bits, "bit"),
  });
  const stored = (node) => (peak(node) ? `${backlog.summary(node)}, ${percent(peak(node) / run.backlogs.get(node).room_bits)} full` : "–");
  // A station's contacts are known only if every satellite has a row.
  const hasEveryRow = run.lanes.size === run.surface.names.length;
  const views = new Map([
    ["Stations", contactView(run, nodes.filter((node) => run.surface.isStation(node)), run.has_contacts && hasEveryRow)],
    ["Satellites", contactView(run, satellites, run.has_contacts)],
    ["Processors", processorView(run, nodes.filter((node) => !run.surface.isStation(node) || run.lanes.get(node).processor.total_s > 0))],
    ["Backlog", { ...backlog, summary: stored }],
  ]);
  if (charged.length) views.set("Charge", shadedView(run, charged, {
    heading: "Lowest", name: "charge used", ink: "warn", clear: 100, full: Math.min(...charged.map(lowest), 90), valueAt: chargeAt, worst: lowest, show: (share) => `${Math.round(share)}%`,
  }));
  if (run.temperatures.size) views.set("Temperature", shadedView(run, satellites, {
    heading: "Highest", ink: "fault", clear: Math.min(...satellites.map((node) => Math.min(...run.temperatures.get(node).history))),
    full: run.throttle_c, valueAt: temperatureAt, worst: hottest, show: (degrees) => `${Math.round(degrees)} °C`,
  }));
  for (const [kind, [, name]] of Object.entries(RESOURCES)) {
    const full = new Set(run.full.filter((row) => row.kind === kind).map((row) => row.node));
    if (views.has(name)) views.get(name).isFull = (node) => full.has(node);
  }
  const full = fullView(run, views);
  return full.nodes.length ? new Map([["Full", full], ...views]) : views;
}
