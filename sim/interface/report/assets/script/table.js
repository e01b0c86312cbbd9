// The task table: sorting, filtering and export.

const ROWS_AT_A_TIME = 100;
const collator = new Intl.Collator("en", { numeric: true });
const stationOf = (task) => (task.latency_s === null ? null : task.route.at(-1));

// Each has a heading, what it sorts by, and how that reads.
const WORD_COLUMNS = [
  ["Task", (task) => task.id, (id) => linkButton(id, null)],
  ["Status", (task) => task.status, statusLabel],
  ["Cause", (task) => task.cause, (cause) => cause.replace("_", " ")],
  ["Decision", (task) => task.decision, decisionLabel],
  ["Source", (task) => task.source, String],
  ["Station", stationOf, String],
];
const NUMBER_COLUMNS = [
  ["Hops", (task) => (task.route.length > 1 ? task.route.length - 1 : null), whole],
  ["Release", (task) => task.release_s, (timeS, run) => moment(timeS, run.end_s)],
  ["Energy", (task) => task.energy_j, (joules) => withUnit(joules, "J")],
  ["Latency", (task) => task.latency_s, (seconds) => withUnit(seconds, "s")],
  ["Deadline", (task) => task.deadline_s, (seconds) => `${seconds} s`],
  ["Priority", (task) => task.priority, String],
];
const COLUMNS = [...WORD_COLUMNS, ...NUMBER_COLUMNS];
// These appear only if they say something of some task.
const OPTIONAL_COLUMNS = { Cause: (task) => task.cause !== null, Priority: (task) => task.priority !== 1 };

class TaskTable {
  sortBy = null;
  direction = 1;
  rows = new Map();

  constructor(app, csvHeader) {
    Object.assign(this, { app, csvHeader, body: byId("tasks").tBodies[0] });
    this.headings = COLUMNS.map((column) => {
      const button = linkButton(column[0], () => this.sort(column));
      return el("th", { scope: "col", class: NUMBER_COLUMNS.includes(column) ? "number" : "" }, button);
    });
    byId("filter").oninput = byId("only").onchange = () => this.refresh();
    byId("more").onclick = () => this.extend(5 * ROWS_AT_A_TIME);
    byId("export").onclick = () => this.export();
    this.body.onkeydown = (event) => {
      const row = event.target.closest("tr"), next = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling }[event.key];
      if (!next) return;
      event.preventDefault();
      next.querySelector("button").focus();
      next.click();
    };
  }

  open(run) {
    const outcome = (task) => task && JSON.stringify([task.status, task.decision, task.route, task.energy_j.toPrecision(6)]);
    const differs = (task) => this.app.runs.some((other) => outcome(other.twins.get(task.twin)) !== outcome(task));
    const values = (key) => [...new Set(run.tasks.map((task) => task[key]))].filter(Boolean).sort();
    this.columns = COLUMNS.filter(([name]) => OPTIONAL_COLUMNS[name] === undefined || run.tasks.some(OPTIONAL_COLUMNS[name]));
    refill(byId("tasks").tHead, el("tr", {}, this.columns.map((column) => this.headings[COLUMNS.indexOf(column)])));
    this.filters = new Map([
      ["All tasks", () => true],
      ...["status", "decision", "cause"].flatMap((key) => values(key).map((value) => [value, (task) => task[key] === value])),
      ...(run.faults.length ? [["met a fault", (task) => task.faults.length > 0]] : []),
      ...(this.app.runs.length > 1 ? [["differs between runs", differs]] : []),
    ]);
    const only = byId("only"), before = only.value;
    refill(only, [...this.filters.keys()].map((name) => el("option", {}, name)));
    if (this.filters.has(before)) only.value = before;
    this.refresh();
  }

  sort(column) {
    this.direction = column === this.sortBy ? -this.direction : 1;
    this.sortBy = column;
    this.headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    this.headings[COLUMNS.indexOf(column)].setAttribute("aria-sort", this.direction > 0 ? "ascending" : "descending");
    this.refresh();
  }

  refresh() {
    const words = byId("filter").value.toLowerCase().split(/\s+/);
    const text = (task) => [task.id, task.status, task.decision, task.source, ...task.route, task.reason, task.cause].join("\n").toLowerCase();
    const matches = (task) => words.every((word) => (task.text ??= text(task)).includes(word));
    this.listed = this.app.run.tasks.filter(this.filters.get(byId("only").value)).filter(matches);
    if (this.sortBy) this.listed.sort((a, b) => this.compare(this.sortBy[1](a), this.sortBy[1](b)));
    this.rows.clear();
    refill(this.body);
    this.extend(ROWS_AT_A_TIME);
  }

  // Blanks come last either way.
  compare(a, b) {
    if (a === null || b === null) return (a === null) - (b === null);
    return this.direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
  }

  extend(count) {
    const { app, listed, rows } = this;
    for (const task of listed.slice(rows.size, rows.size + count)) {
      const cells = this.columns.map((column) => {
        const [, valueOf, show] = column, value = valueOf(task), isNumber = NUMBER_COLUMNS.includes(column);
        return el("td", { class: isNumber ? "number" : "" }, value === null ? "–" : isNumber ? show(value, app.run) : show(value));
      });
      rows.set(task, this.body.appendChild(el("tr", { onclick: () => app.choose({ task }) }, cells)));
    }
    const hidden = app.run.tasks.length - listed.length;
    byId("shown").textContent = `${whole(rows.size)} of ${plural(listed.length, "task")}${hidden ? `, with ${whole(hidden)} filtered out` : ""}`;
    byId("more").hidden = rows.size === listed.length;
    this.mark(app.task);
  }

  // The table is one stop for the Tab key, and the arrow keys move within it.
  mark(chosen) {
    const stop = this.rows.has(chosen) ? chosen : this.listed[0];
    for (const [task, row] of this.rows) {
      row.setAttribute("aria-current", task === chosen);
      row.querySelector("button").tabIndex = task === stop ? 0 : -1;
    }
  }

  export() {
    const file = new Blob([this.csvHeader, ...this.listed.map((task) => task.csv)], { type: "text/csv" });
    const link = el("a", { href: URL.createObjectURL(file), download: "tasks.csv" });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60e3);
  }
}
