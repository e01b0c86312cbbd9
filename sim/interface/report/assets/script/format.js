// Numbers, times, statuses and decisions as the page words them.

const PREFIXES = [[1, ""], [1e-3, "m"], [1e-6, "µ"], [1e-9, "n"]];
const LARGE_PREFIXES = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]];
const STATUS_MARKS = { delivered: "✓", late: "!", pending: "…" };
const DECISION_MARKS = { cloud: "●", edge: "■", split: "◆", helped: "▼" };

const whole = (value) => Math.round(value).toLocaleString("en-US");
const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

// Four digits and an SI prefix, as in the terminal.
function withUnit(value, unit) {
  if (value === null) return "–";
  if (value === 0) return `0 ${unit}`;
  const prefixes = unit.startsWith("bit") ? [...LARGE_PREFIXES, ...PREFIXES] : PREFIXES;
  const [size, prefix] = prefixes.find(([least]) => Math.abs(value) >= least) ?? prefixes.at(-1);
  const scaled = value / size;
  return `${Math.abs(scaled) >= 999.95 ? whole(scaled) : scaled.toPrecision(4)} ${prefix}${unit}`;
}

const percent = (share) => (share > 0 && share < 0.001 ? "<0.1%" : `${Number((100 * share).toFixed(share < 0.1 ? 1 : 0))}%`);

// A length of time, roughly.
function duration(timeS) {
  const [size, unit] = [[3600, "h"], [60, "min"], [1, "s"]].find(([least]) => timeS >= 2 * least || (least === 1 && (timeS >= 1 || !timeS))) ?? [1e-3, "ms"];
  return `${Number((timeS / size).toPrecision(3))} ${unit}`;
}

// A time into a run that lasts `spanS`.
function moment(timeS, spanS, digits = spanS < 600 ? 3 : 0) {
  if (spanS < 600) return `${timeS.toFixed(digits)} s`;
  const [seconds, fraction] = timeS.toFixed(digits).split(".");
  const sixtieths = [Math.floor(seconds / 60) % 60, seconds % 60].map((part) => String(part).padStart(2, "0"));
  return [Math.floor(seconds / 3600), ...sixtieths].join(":") + (fraction ? `.${fraction}` : "");
}

function coordinates([longitude, latitude], digits = 1) {
  const part = (degrees, sides) => `${Math.abs(degrees).toFixed(digits)}°${sides[Number(degrees < 0)]}`;
  return `${part(latitude, "NS")} ${part(longitude, "EW")}`;
}

const shipText = (place, ship) => `Ship ${place + 1}, ${whole(ship[2])} m, ${coordinates(ship, 4)}`;

const statusLabel = (status) => el("span", { class: `status ${status}` }, `${STATUS_MARKS[status] ?? "✕"} ${status}`);

function decisionLabel(decision, text = decision) {
  if (!decision) return "–";
  const mark = el("span", { class: decision, "aria-hidden": true }, `${DECISION_MARKS[decision]} `);
  return el("span", { class: "decision" }, mark, text);
}
