// The embedded data, and what the views derive from it.

const bytesOf = (base64) => {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return bytes;
};

function readData() {
  const packed = new Blob([bytesOf(byId("data").textContent)]).stream();
  return new Response(packed.pipeThrough(new DecompressionStream("gzip"))).json();
}

// A run's tables are by name, and a name may be `__proto__`.
const mapOf = (table) => new Map(Object.entries(table));
const arrivalS = (span) => span.end_s + (span.flight_s ?? 0);
const isBurst = (span) => span.kind === "transmission";
const inForce = (fault, timeS) => fault.start_s <= timeS && timeS < (fault.end_s ?? Infinity);
// Of steps that each begin with a time, the value that holds at `timeS`.
const stepAt = (steps, timeS) => steps.findLast(([fromS]) => fromS <= timeS)?.[1];

function prepareRun(run, surface) {
  const tasks = run.tasks.map(({ result, ...extras }) => ({ ...result, ...extras, bursts: result.timeline.filter(isBurst) }));
  // The result says `edge` for any satellite's processor, and the page tells a helper's from the source's.
  for (const task of tasks) if (task.helpers.length) task.decision = "helped";
  const byName = new Map(tasks.map((task) => [task.id, task]));
  const gaveUpS = new Map(run.events.filter((e) => e.kind === byName.get(e.task)?.status).map((e) => [e.task, e.time_s]));
  for (const task of tasks) {
    const workedS = task.timeline.reduce((latest, span) => Math.max(latest, arrivalS(span)), task.release_s);
    const stoppedS = task.given_up_s ?? gaveUpS.get(task.id) ?? (task.status === "pending" ? run.end_s : workedS);
    task.end_s = task.latency_s === null ? Math.max(stoppedS, workedS) : task.release_s + task.latency_s;
  }
  const { batteries, curves_w, supplies, modes } = run.power;
  const { lanes, backlogs = {}, has_contacts, full = [] } = run.lanes ?? {};
  for (const one of [...Object.values(lanes ?? {}).flatMap(Object.values), ...Object.values(backlogs)]) one.shares = bytesOf(one.shares);
  return {
    ...run, surface, tasks, byName, curves_w, has_contacts, full,
    lanes: lanes && mapOf(lanes), backlogs: mapOf(backlogs), temperatures: mapOf(run.temperatures),
    twins: new Map(tasks.map((task) => [task.twin, task])),
    own_policies: mapOf(run.own_policies), batteries: mapOf(batteries), supplies: mapOf(supplies), modes: mapOf(modes),
  };
}

const touches = (task, node) => task.source === node || task.helpers.includes(node) || task.route.includes(node) || task.bursts.some((b) => b.node === node);
const modeAt = (run, node, timeS) => stepAt(run.modes.get(node) ?? [], timeS) ?? "nominal";

// Between the samples of a history, and from the last of them to the `final` value.
function sampledAt(run, { history, history_step_s: stepS }, final, timeS) {
  const before = Math.min(Math.floor(timeS / stepS), history.length - 1), after = history[before + 1] ?? final;
  const gapS = Math.min(stepS, run.end_s - before * stepS) || stepS;
  return history[before] + (after - history[before]) * clamp((timeS - before * stepS) / gapS, 0, 1);
}

function chargeAt(run, node, timeS) {
  const battery = run.batteries.get(node);
  return battery ? sampledAt(run, battery, (100 * battery.final_j) / battery.capacity_j, timeS) : null;
}

const temperatureAt = (run, node, timeS) => sampledAt(run, run.temperatures.get(node), run.temperatures.get(node).final_c, timeS);
const shareAt = (shares, progress) => (shares[Math.min(Math.floor(progress * shares.length), shares.length - 1)] ?? 0) / 255;

function backlogAt(run, node, timeS) {
  const backlog = run.backlogs.get(node);
  return backlog ? backlog.peak_bits * shareAt(backlog.shares, timeS / run.end_s) : 0;
}

const budgetAt = (run, node, timeS) =>
  run.curves_w[stepAt(run.supplies.get(node), timeS)][Math.round(chargeAt(run, node, timeS) ?? 100)];

// Overlapping intervals joined, in order.
function merged(intervals) {
  const joined = [];
  for (const [from, until] of [...intervals].sort((a, b) => a[0] - b[0])) {
    if (joined.length && from <= joined.at(-1)[1] + 1e-9) joined.at(-1)[1] = Math.max(joined.at(-1)[1], until);
    else joined.push([from, until]);
  }
  return joined;
}

// What a task was doing when. It waits whenever it does nothing else.
function phasesOf(task) {
  const during = (spans) => merged(spans.map((span) => [span.start_s, span.end_s]));
  const work = task.timeline.filter((span) => !isBurst(span));
  const busy = merged(task.timeline.map((span) => [span.start_s, arrivalS(span)]));
  const idleFromS = [task.release_s, ...busy.map(([, until]) => until)];
  const idle = idleFromS.map((fromS, place) => [fromS, Math.min(busy[place]?.[0] ?? Infinity, task.end_s)]);
  return {
    "Waiting": idle.filter(([from, until]) => until - from > 1e-9),
    "Edge processing": during(work.filter((span) => span.on_board && span.node === task.source)),
    ...(task.helpers.length ? { "At helpers": during(work.filter((span) => task.helpers.includes(span.node))) } : {}),
    "Sending": during(task.bursts.filter((burst) => !burst.retry)),
    "Flight": merged(task.bursts.map((burst) => [burst.end_s, arrivalS(burst)])),
    "Retries": during(task.bursts.filter((burst) => burst.retry)),
    "Cloud processing": during(work.filter((span) => !span.on_board)),
  };
}

const onTheAir = (burst, timeS) => ({ burst, share: (timeS - burst.start_s) / (arrivalS(burst) - burst.start_s) });

// Ranges go their own ways and become products, so the data is wherever something came that has yet to go on.
function whereaboutsWithHelpers(task, timeS) {
  const held = new Map([[task.source, 1]]), flying = [];
  const add = (node, share) => held.set(node, (held.get(node) ?? 0) + share);
  for (const burst of task.bursts.filter((one) => one.start_s <= timeS)) {
    const share = burst.retry ? 0 : (burst.bits * (burst.part === "raw" ? 1 : task.real_reduction ?? task.reduction)) / task.size_bits;
    add(burst.node, -share);
    if (timeS < arrivalS(burst)) flying.push(onTheAir(burst, timeS));
    else add(burst.to, share);
  }
  return [...flying, ...[...held].filter(([, share]) => share > 1e-3).map(([node]) => ({ node }))];
}

// Where each part of a task's data is: at a node, or a share of the way along a burst.
function whereabouts(task, timeS) {
  if (task.brief || timeS < task.release_s || timeS >= task.end_s) return [];
  if (task.helpers.length) return whereaboutsWithHelpers(task, timeS);
  const parts = [...new Set(task.bursts.map((burst) => burst.part))];
  return (parts.length ? parts : [null]).map((part) => {
    const own = task.bursts.filter((burst) => burst.part === part);
    const burst = own.findLast((one) => one.start_s <= timeS);
    if (!burst) return { node: task.source };
    if (timeS < arrivalS(burst)) return onTheAir(burst, timeS);
    const wasLost = own.find((one) => one.start_s > timeS)?.node === burst.node;
    return { node: wasLost ? burst.node : burst.to };
  });
}
