// Why a task went as it did. A panel gives its content, and a function that follows the time.

const section = (title, ...content) => [el("h3", {}, title), content];
const nodeLink = (app, node) => (app.run.surface.index.has(node) ? linkButton(node, () => app.choose({ node })) : node);
const taskLink = (app, id) => (app.run.byName.has(id) ? linkButton(id, () => app.choose({ task: app.run.byName.get(id) })) : id);
const timeLink = (app, timeS) => linkButton(moment(timeS, app.run.end_s), () => app.jumpTo(timeS));

function eventList(app, events) {
  const row = ({ time_s: timeS, kind, node, task, text }) => {
    const about = [task && task !== app.task?.id && taskLink(app, task), node && node !== app.node && ["at ", nodeLink(app, node)]];
    return el("li", {}, el("span", {}, timeLink(app, timeS)), el("span", {}, el("strong", {}, kind), about.map((part) => part && [" ", part]), `: ${text}`));
  };
  const isCut = app.run.events.at(-1)?.kind === "truncated";
  return [
    events.length ? longList(events, row, { class: "events" }) : quiet("None."),
    isCut && quiet(`Events and modes after ${moment(app.run.events.at(-1).time_s, app.run.end_s)} are in the recording only.`),
  ];
}

function taskPanel(app, task) {
  const { run } = app, timeline = timelineSection(app, task);
  const faults = run.faults.filter((fault) => task.faults.includes(fault.id));
  const violations = run.violations.filter((violation) => violation.task === task.id);
  const finding = ({ constraint, text }) => el("li", {}, constraint && el("span", { class: "tag" }, constraint), text);
  const content = [
    el("div", { class: "title" }, el("h2", {}, task.id), task.decision && decisionLabel(task.decision), !task.reason && statusLabel(task.status)),
    quiet(`${withUnit(task.size_bits, "bit")} from `, nodeLink(app, task.source), ` at ${moment(task.release_s, run.end_s)}, reduction ${task.reduction}`, task.real_reduction && ` stated, ${Number(task.real_reduction.toPrecision(4))} real`),
    task.reduction_warning && el("p", { class: "alert" }, `Warning: ${task.reduction_warning}.`),
    task.reason && el("p", { class: "alert" }, statusLabel(task.status), `: ${task.reason}`),
    facts([
      ["Energy", withUnit(task.energy_j, "J")],
      ["Per bit", withUnit(task.energy_j / task.size_bits, "J/bit")],
      ["Latency / deadline", `${withUnit(task.latency_s, "s")} / ${task.deadline_s} s`],
      ...(task.helpers.length ? [["Processed at", task.processed_at.map((node, place) => [place > 0 && ", ", nodeLink(app, node)])]] : []),
      ...(task.priority === 1 ? [] : [["Priority", String(task.priority)]]),
    ]),
    task.options.length > 0 && section("Options that the source weighed", optionsTable(task)),
    task.findings.length > 0 && el("ul", { id: "findings" }, task.findings.map(finding)),
    task.product && productSection(app, task),
    task.brief ? section("Hops and timeline", quiet("The page has no room for them; --json has them all.")) : timeline.content,
    task.bursts.length > 0 && hopsSection(app, task),
    app.runs.length > 1 && section("In each run", twinsTable(app, task)),
    faults.length > 0 && section("Faults that it met", faultList(app, faults)),
    violations.length > 0 && section("Violations", violationList(app, violations)),
    section("Events", eventList(app, run.events.filter((event) => event.task === task.id))),
  ];
  return { content, show: timeline.show };
}

function optionsTable(task) {
  const most = (key) => Math.max(...task.options.map((option) => option[key]));
  const isPriced = task.options.some((option) => option.priced_j);
  const pricedCell = ({ priced_j: pricedJ, energy_j: energyJ, price }, place) =>
    numberCell([task.room[place] ?? withUnit(pricedJ ?? energyJ, "J"), price && quiet(`${price.kind} at ${price.node}`)]);
  const rows = task.options.map((option, place) => {
    const decision = option.helpers.length ? "helped" : option.edge_share === 0 ? "cloud" : option.edge_share === 1 ? "edge" : "split";
    const verdict = [place === task.chosen && "chosen", !option.feasible && "too slow"].filter(Boolean).join(", ");
    const clock = `${Number((option.frequency_hz / 1e6).toPrecision(3))} MHz`;
    const detail = { cloud: "", edge: clock, helped: `by ${option.helpers.join(", ")}`, split: `${(100 * option.edge_share).toFixed(0)}% at ${clock}` }[decision];
    return el(
      "tr", { class: place === task.chosen ? "chosen" : "" },
      el("td", {}, decisionLabel(decision, verdict ? `${decision}, ${verdict}` : decision), detail && quiet(detail)),
      numberCell(withUnit(option.energy_j, "J")), isPriced ? pricedCell(option, place) : meterCell(option.energy_j / most("energy_j"), decision),
      numberCell(withUnit(option.latency_s, "s")), meterCell(option.latency_s / most("latency_s"), decision),
    );
  });
  return fill(grid(["Option", "Energy", isPriced ? "Priced cost" : "", "Latency", ""], rows), { id: "options" }, []);
}

function timelineSection(app, task) {
  let chart = timelineChart(task, false);
  const onchange = ({ target }) => {
    const next = timelineChart(task, target.checked);
    chart.element.replaceWith(next.element);
    (chart = next).show(app.timeS);
  };
  const stretch = task.bursts.length > 0 && el("label", {}, el("input", { type: "checkbox", onchange }), " Stretch the hops");
  return { content: task.end_s > task.release_s && section(["Timeline", stretch], chart.element), show: (timeS) => chart.show(timeS) };
}

// Every hop tried, each told by its first burst.
function hopsSection(app, task) {
  const sameHop = (a, b) => a.node === b.node && a.to === b.to && a.part === b.part && a.hop === b.hop;
  const hops = task.bursts.filter((burst) => task.bursts.find((other) => sameHop(burst, other)) === burst);
  const row = (hop) => {
    const retries = task.bursts.filter((burst) => burst !== hop && burst.retry && sameHop(burst, hop)).length;
    const isShared = task.helpers.length > 0 && task.processed_at.length > 1; // `hops` follows only one of its ranges
    const wasInVain = !isShared && hop.part === task.hops[0]?.part && !task.hops.some((used) => sameHop(used, hop));
    const again = retries > 0 && `${retries} ${retries === 1 ? "retry" : "retries"}`;
    const notes = [["split", "helped"].includes(task.decision) && hop.part, hop.mode, again, wasInVain && "in vain"].filter(Boolean).join(", ");
    return el(
      "tr", {},
      el("td", {}, nodeLink(app, hop.node), " → ", nodeLink(app, hop.to), notes && quiet(notes)),
      [whole(hop.distance_m / 1e3), hop.power_w.toFixed(3), hop.cap_w.toFixed(3), (hop.rate_bps / 1e6).toFixed(1)].map((text) => numberCell(text)),
    );
  };
  const table = grid(["Hop", "km", "Power, W", "Cap, W", "Mbit/s"], hops.map(row));
  return section(task.hops.length ? "Hops" : "Hops tried", fill(table, { id: "hops" }, []));
}

function productSection(app, task) {
  const { product, sightings } = task;
  const about = `${whole(product.size_bytes)} bytes from the processor ${product.processor}`;
  if (!sightings) return section("Product", quiet(about));
  const chip = (ship, place) => {
    const where = `${Math.round(ship.x_px)}, ${Math.round(ship.y_px)}`, isPlaced = "length_m" in ship;
    const text = `${isPlaced ? shipText(place, [ship.longitude_deg, ship.latitude_deg, ship.length_m]) + "," : `Ship ${place + 1}`} at pixel ${where}, score ${ship.score.toPrecision(3)}`;
    return el("figure", {}, el("img", { src: `data:image/png;base64,${ship.chip}`, alt: text, title: text }), el("figcaption", {}, isPlaced ? `${place + 1}: ${whole(ship.length_m)} m` : where));
  };
  const shown = sightings.ships.length < sightings.found ? `; the page has room for ${sightings.ships.length} chips` : "";
  const onMap = sightings.corners_deg && app.run.surface.tracks && [". ", linkButton("Show on the map", () => app.map.fitImage(task))];
  return section(`${plural(sightings.found, "ship")} detected`, quiet(about + shown, onMap), el("div", { class: "chips" }, sightings.ships.map(chip)));
}

function twinsTable(app, task) {
  const row = (run) => {
    const twin = run.twins.get(task.twin);
    const cells = twin
      ? [el("td", {}, statusLabel(twin.status)), el("td", {}, decisionLabel(twin.decision)), numberCell(withUnit(twin.energy_j, "J")), numberCell(withUnit(twin.latency_s, "s"))]
      : el("td", { colspan: 4, class: "quiet" }, "has no such task");
    return el("tr", { class: run === app.run ? "chosen" : "" }, el("td", {}, run.name), cells);
  };
  return fill(grid(["Run", "Status", "Decision", "Energy", "Latency"], app.runs.map(row), 3), { id: "twins" }, []);
}
