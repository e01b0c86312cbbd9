// A satellite's backlog, battery, budget, temperature, mode and events, or a station's tasks.

const J_PER_WH = 3600;

function nodePanel(app, node) {
  const { run } = app, isStation = run.surface.isStation(node), battery = run.batteries.get(node);
  const tasks = run.tasks.filter((task) => touches(task, node));
  const faults = run.faults.filter((fault) => fault.target.includes(node));
  const now = el("div", { id: "now" }), charts = isStation ? [] : [...backlogCharts(run, node), ...powerCharts(run, node), ...heatCharts(run, node)];
  const show = (timeS) => {
    const place = run.surface.placeOf(node, timeS), charge = chargeAt(run, node, timeS);
    const power = isStation ? [] : [
      ["Mode", modeAt(run, node, timeS)],
      ["Power budget", `${Number(budgetAt(run, node, timeS).toPrecision(3))} W`],
      ["Battery", charge === null ? "not modelled" : `${Math.round(charge)}% of ${Number((battery.capacity_j / J_PER_WH).toPrecision(3))} Wh`],
      ...(run.lanes ? [["Backlog", withUnit(backlogAt(run, node, timeS), "bit")]] : []),
      ...(run.temperatures.has(node) ? [["Temperature", `${Math.round(temperatureAt(run, node, timeS))} °C`]] : []),
    ];
    const where = run.surface.tracks && (place ? `${isStation ? "At" : "Over"} ${coordinates(place)}` : "Decayed");
    refill(now, where && quiet(where), facts(power));
    charts.forEach(([, chart]) => chart.show(timeS));
  };
  const role = (task) => (task.source === node ? "source" : isStation ? "received" : task.helpers.includes(node) ? "helper" : "relay");
  const taskRow = (task) =>
    el("li", {}, el("span", {}, timeLink(app, task.release_s)), el("span", {}, taskLink(app, task.id), ` ${role(task)}, `, statusLabel(task.status)));
  const kind = isStation ? "Station" : `Satellite, policy ${run.own_policies.get(node) ?? run.policy}`;
  const content = [
    el("div", { class: "title" }, el("h2", {}, node), el("span", { class: "quiet" }, kind)),
    now,
    charts.map(([title, chart]) => section(title, chart.element)),
    battery && section("Energy over the run", batteryBooks(battery)),
    faults.length > 0 && section("Faults", faultList(app, faults)),
    section("Events", eventList(app, run.events.filter((event) => event.node === node))),
    section("Tasks", tasks.length ? longList(tasks, taskRow, { class: "events" }) : quiet("None.")),
  ];
  return { content, show };
}

function backlogCharts(run, node) {
  const peakBits = run.backlogs.get(node)?.peak_bits;
  if (!peakBits) return [];
  const [size, prefix] = LARGE_PREFIXES.find(([least]) => peakBits >= least) ?? [1, ""];
  return [["Backlog", historyChart("Backlog over the run", run, peakBits / size, ` ${prefix}bit`, (timeS) => backlogAt(run, node, timeS) / size)]];
}

function heatCharts(run, node) {
  const heat = run.temperatures.get(node);
  if (!heat) return [];
  const least = 10 * Math.floor(Math.min(...heat.history, heat.final_c) / 10), most = 10 * Math.floor(heat.highest_c / 10 + 1);
  return [["Temperature", historyChart("Temperature over the run", run, most, " °C", (timeS) => temperatureAt(run, node, timeS), [], least)]];
}

function powerCharts(run, node) {
  const supplies = run.supplies.get(node), hasBattery = run.batteries.has(node), charts = [];
  if (hasBattery) charts.push(["Battery", historyChart("Charge over the run", run, 100, "%", (timeS) => chargeAt(run, node, timeS))]);
  if (hasBattery || supplies.length > 1) {
    const mostW = run.curves_w[supplies[0][1]].at(-1), stepsS = supplies.map(([fromS]) => fromS);
    charts.push(["Power budget", historyChart("Power budget over the run", run, mostW, " W", (timeS) => budgetAt(run, node, timeS), stepsS)]);
  }
  return charts;
}

function batteryBooks(battery) {
  const ledger = { "Solar": "solar_j", "Idle load": "idle_j", "Tasks and overhead": "work_j", "Shed when full": "shed_j", "Unmet when empty": "unmet_j" };
  return facts(Object.entries(ledger).map(([name, key]) => [name, withUnit(battery[key] / J_PER_WH, "Wh")]));
}
