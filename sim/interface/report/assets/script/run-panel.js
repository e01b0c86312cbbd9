// The whole run: what was decided, and what went wrong.

function faultList(app, faults) {
  const row = (fault) => {
    const target = fault.target.length ? fault.target.map((name, place) => [place > 0 && "–", nodeLink(app, name)]) : "every link";
    const lasting = fault.end_s === null ? "to the end" : `for ${withUnit(fault.end_s - fault.start_s, "s")}`;
    const met = !app.task && fault.tasks.length > 0 && ["; met ", fault.tasks.slice(0, 5).map((id, place) => [place > 0 && ", ", taskLink(app, id)])];
    const more = met && fault.tasks.length > 5 && ` and ${whole(fault.tasks.length - 5)} more`;
    const story = el("span", {}, el("strong", {}, `${fault.id} ${fault.kind}`), ", ", target, `, ${lasting}`, met, more);
    return el("li", {}, el("span", {}, timeLink(app, fault.start_s)), story);
  };
  return longList([...faults].sort((a, b) => a.start_s - b.start_s), row, { class: "events" });
}

function violationList(app, violations) {
  const row = ({ constraint, time_s: timeS, node, task, text }) => {
    const story = el("span", {}, el("span", { class: "tag" }, constraint), nodeLink(app, node), ", ", taskLink(app, task), `: ${text}`);
    return el("li", {}, el("span", {}, timeLink(app, timeS)), story);
  };
  return longList(violations, row, { class: "events" });
}

function decisionsTable(tasks) {
  const groups = Object.keys(DECISION_MARKS).map((decision) => [decision, tasks.filter((task) => task.decision === decision)]);
  const rows = groups.filter(([, own]) => own.length).map(([decision, own]) => {
    const arrived = own.filter((task) => task.latency_s !== null);
    const mean = (figure) => (arrived.length ? arrived.reduce((sum, task) => sum + figure(task), 0) / arrived.length : null);
    return el(
      "tr", {}, el("td", {}, decisionLabel(decision)), numberCell(whole(own.length)), meterCell(own.length / tasks.length, decision),
      numberCell(withUnit(mean((task) => task.energy_j / task.size_bits), "J/bit")), numberCell(withUnit(mean((task) => task.latency_s), "s")),
    );
  });
  return rows.length ? grid(["Decision", "Tasks", "", "Energy per bit", "Latency"], rows) : quiet("None.");
}

// Tasks with their own deadline are their own kind, unless nearly each has one.
// A percentile is over all that were due, so there is none beyond the share that arrived.
function deliveryTimes(allTasks) {
  const tasks = allTasks.filter((task) => task.cause !== "not_due");
  const kinds = ["good", "split", "warn", "undecided"], deadlinesS = [...new Set(tasks.map((task) => task.deadline_s))].sort((a, b) => b - a);
  const groups = (deadlinesS.length > kinds.length ? [null] : deadlinesS).map((deadlineS, place) => {
    const own = tasks.filter((task) => deadlineS === null || task.deadline_s === deadlineS);
    const timesS = own.map((task) => task.latency_s).filter((timeS) => timeS !== null).sort((a, b) => a - b);
    return { name: deadlineS === null ? "any" : duration(deadlineS), tasks: own.length, timesS, kind: kinds[place] };
  });
  const row = ({ name, tasks: count, timesS, kind }) => el(
    "tr", {}, el("td", {}, el("span", { class: kind, "aria-hidden": true }, "━ "), name), numberCell(`${whole(timesS.length)} of ${whole(count)}`),
    [0.5, 0.9, 1].map((share) => timesS[Math.ceil(share * count - 1e-9) - 1]).map((timeS) => numberCell(timeS === undefined ? "not reached" : duration(timeS))),
  );
  return [deliveryChart(groups), fill(grid(["Deadline", "Arrived", "Half within", "90% within", "All within"], groups.map(row)), { id: "times" }, [])];
}

function costTable(app, tasks) {
  const row = (task) => el(
    "tr", {}, el("td", {}, taskLink(app, task.id)), el("td", {}, decisionLabel(task.decision)),
    numberCell(withUnit(task.energy_j, "J")), meterCell(task.energy_j / tasks[0].energy_j, task.decision),
  );
  return grid(["Task", "Decision", "Energy", ""], tasks.map(row), 2);
}

function lowestBatteries(app) {
  const lows = [...app.run.batteries].map(([node, one]) => [node, Math.round((100 * one.lowest_j) / one.capacity_j)]).sort((a, b) => a[1] - b[1]);
  const row = ([node, low]) => el("tr", {}, el("td", {}, nodeLink(app, node)), numberCell(`${low}%`), meterCell(low / 100, "undecided"));
  return grid(["Satellite", "Lowest charge", ""], lows.slice(0, 5).map(row));
}

const folded = (summary, tasks, render) => el("details", { class: "group" }, el("summary", {}, summary), longList(tasks, render, {}, 5));

// A few tasks are listed. More are folded into a group for each cause and place, the largest first.
function byCause(tasks, render) {
  if (tasks.length <= 5) return longList(tasks, render);
  const groups = new Map();
  for (const task of tasks) {
    const name = `${task.cause ?? task.status} at ${task.cause_at ?? task.source}`;
    if (!groups.has(name)) groups.set(name, []);
    groups.get(name).push(task);
  }
  const size = (own) => withUnit(own.reduce((bits, task) => bits + task.size_bits, 0), "bit");
  const row = ([name, own]) => el("li", {}, folded(`${name}: ${plural(own.length, "task")}, ${size(own)}`, own, render));
  return longList([...groups].sort((a, b) => b[1].length - a[1].length), row, {}, 5);
}

function runPanel(app) {
  const { run } = app, troubled = run.tasks.filter((task) => task.status !== "delivered" && task.cause !== "not_due");
  const notDue = run.tasks.filter((task) => task.cause === "not_due");
  const costliest = run.tasks.filter((task) => task.decision).sort((a, b) => b.energy_j - a.energy_j).slice(0, 5);
  const trouble = (task) => el("li", {}, taskLink(app, task.id), " ", statusLabel(task.status), `: ${task.reason}`);
  const content = [
    el("div", { class: "title" }, el("h2", {}, "Whole run")),
    quiet("Choose a task to see why it went as it did, or a satellite to see its power."),
    run.surface.tracks && !run.surface.isMoving && quiet("This run freezes one instant, so the satellites stand still."),
    run.surface.links.coarse && quiet("The run is long for its size, so the only idle links drawn are lasting crosslinks."),
    section("Decisions", decisionsTable(run.tasks)),
    run.tasks.length > 1 && run.tasks.some((task) => task.latency_s !== null) && section("Delivery times", deliveryTimes(run.tasks)),
    run.violations.length > 0 && section("Violations", violationList(app, run.violations)),
    troubled.length > 0 && section("Not delivered on time", byCause(troubled, trouble)),
    notDue.length > 0 && section("Not yet due when the run ended", folded(plural(notDue.length, "task"), notDue, trouble)),
    run.faults.length > 0 && section("Faults", faultList(app, run.faults)),
    run.batteries.size > 0 && section("Batteries", lowestBatteries(app)),
    costliest.length > 1 && section("Costliest tasks", costTable(app, costliest)),
    el("details", {}, el("summary", {}, plural(run.events.length, "event")), eventList(app, run.events)),
  ];
  return { content, show() {} };
}
