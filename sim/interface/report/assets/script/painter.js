// One frame of the map. `targets` collects what a pointer can choose.

const RECENT_SHARE = 0.02; // of the run, for which a finished route stays in view
const MAX_RECENT_ROUTES = 100; // those that end nearest to the moment
const MAX_NAMED_SOURCES = 30;
const MIN_IMAGE_PX = 80; // across an image, below which its ships share one mark

// Each hop lies where its ends were when it was made. Between hops, a satellite may carry the data far.
function outlineOf(task, surface) {
  const firsts = new Map([...task.bursts].reverse().map((b) => [JSON.stringify([b.node, b.to, b.part]), b]));
  const planned = task.route.slice(1).map((to, hop) => ({ node: task.route[hop], to, start_s: task.release_s }));
  const legs = firsts.size ? [...firsts.values()].sort((a, b) => a.start_s - b.start_s) : planned;
  const reachedS = new Map([[task.source, task.release_s]]), hops = [], productHops = [], helpers = new Map(), carries = [], stops = new Map();
  for (const { node, to, part, start_s: timeS } of legs) {
    const [a, b] = [node, to].map((name) => surface.placeOf(name, timeS)), sinceS = reachedS.get(node) ?? timeS;
    if (!a || !b) continue;
    (task.helpers.length && part === "processed" ? productHops : hops).push(surface.line(a, b));
    if (part === "raw" && task.helpers.includes(to)) helpers.set(to, b);
    stops.set(to, b);
    reachedS.set(to, timeS);
    const steps = surface.isMoving ? Math.min(Math.floor((timeS - sinceS) / CARRY_STEP_S), 400) : 0;
    const track = Array.from({ length: steps + 1 }, (_, n) => surface.placeOf(node, sinceS + ((timeS - sinceS) * n) / (steps || 1)));
    for (let n = 1; n <= steps; n++) if (track[n - 1] && track[n]) carries.push(surface.line(track[n - 1], track[n]));
  }
  return { hops, productHops, helpers, carries, stops, source: surface.placeOf(task.source, task.release_s) };
}

// An image's corners, kept together across the date line.
function cornersOf({ sightings: { corners_deg: corners } }) {
  return corners.map(([x, y]) => [corners[0][0] + wrapped(x - corners[0][0]), y]);
}

class Painter {
  targets = [];
  labels = [];
  kept = []; // spots without a label, which no other's may cover

  constructor(view, { run, task, node, timeS }) {
    Object.assign(this, { view, run, chosen: task, node, timeS, surface: run.surface, context: freshContext(view.canvas) });
    this.places = this.surface.names.map((_, index) => this.surface.place(index, timeS));
  }

  paint(coast, withLinks, withAllRoutes) {
    const { run, chosen, timeS, context } = this;
    if (this.surface.tracks) this.earth(coast);
    const images = this.images();
    this.footprints(images);
    if (withLinks) this.links();
    this.nodes();
    const lingerS = withAllRoutes ? Infinity : RECENT_SHARE * run.end_s;
    const recent = run.tasks.filter((task) => task !== chosen && (withAllRoutes || task.release_s <= timeS) && timeS - task.end_s <= lingerS);
    const isCrowded = !withAllRoutes && this.surface.isMoving && recent.length > MAX_RECENT_ROUTES;
    const shown = isCrowded ? recent.sort((a, b) => Math.abs(a.end_s - timeS) - Math.abs(b.end_s - timeS)).slice(0, MAX_RECENT_ROUTES) : recent;
    const strength = chosen ? 0.25 : clamp(8 / Math.sqrt(shown.length), 0.3, 1);
    for (const task of shown) {
      context.globalAlpha = strength * (1 - 0.7 * clamp((timeS - task.end_s) / lingerS || 0, 0, 1));
      this.route(task, 1.8, !chosen && shown.length <= MAX_NAMED_SOURCES);
    }
    context.globalAlpha = 1;
    if (chosen) this.route(chosen, 2.8, true);
    for (const task of chosen ? [chosen] : shown) this.data(task);
    for (const image of images) this.ships(image);
    this.troubles();
    this.names();
    return this.targets;
  }

  earth(coast) {
    const { context, view } = this;
    for (const shift of this.surface.copies) {
      const [x, y] = view.toPixels([shift, 0]);
      context.save();
      context.transform(view.scale, 0, 0, -view.scale, x, y);
      context.fillStyle = colour("land");
      context.fill(coast);
      Object.assign(context, { strokeStyle: colour("coast"), lineWidth: 0.6 / view.scale }).setLineDash([]);
      context.stroke(coast);
      context.restore();
    }
    this.lines([this.surface.night(this.timeS)]);
    context.fillStyle = colour("night");
    context.fill();
  }

  // The georeferenced images whose products have arrived. Tasks often carry the same one.
  images() {
    const { run, chosen, timeS, view } = this, images = new Map();
    for (const task of this.surface.tracks ? [...run.tasks, ...(chosen ? [chosen] : [])] : []) {
      const key = task.product?.sha256, isNew = task === chosen || !images.has(key);
      if (!task.sightings?.corners_deg || task.end_s > timeS || !isNew) continue;
      const corners = cornersOf(task), [x, y] = view.spot(corners[0]);
      const outline = corners.map(([east, north]) => [x + (east - corners[0][0]) * view.scale, y - (north - corners[0][1]) * view.scale]);
      images.set(key, { task, outline, isLarge: Math.hypot(outline[2][0] - x, outline[2][1] - y) >= MIN_IMAGE_PX });
    }
    return [...images.values()];
  }

  // The coastline is tens of kilometres out, and would put a harbour's ships ashore.
  footprints(images) {
    const { context } = this;
    for (const { outline } of images.filter(({ isLarge }) => isLarge)) {
      context.beginPath();
      trace(context, [...outline, outline[0]]);
      context.fillStyle = colour("card");
      context.fill();
      stroke(context, "ship", 1, [4, 3]);
    }
  }

  ships({ task, isLarge }) {
    for (const [place, ship] of task.ships.slice(0, isLarge ? Infinity : 1).entries()) {
      const spot = this.view.spot(ship), all = plural(task.sightings.found, "ship");
      MARKS.ship(this.context, spot);
      this.labels.push({ text: isLarge ? String(place + 1) : all, spot, rank: 3, ink: "ship", isCaption: true });
      this.targets.push({ spot, image: task, text: isLarge ? shipText(place, ship) : `${all} in ${task.id}` });
    }
  }

  // Begins a path, with each line in every copy of the map in which it may show.
  lines(lines) {
    const { context, view } = this, [west, east] = view.range();
    context.beginPath();
    for (const points of lines) {
      const [first, last] = [points[0][0], points.at(-1)[0]], isRing = points.length > 360;
      for (const shift of this.surface.copies) {
        if (!isRing && (Math.max(first, last) + shift < west || Math.min(first, last) + shift > east)) continue;
        trace(context, points.map(([x, y]) => view.toPixels([x + shift, y])));
      }
    }
  }

  links() {
    const { places, surface } = this, lines = [];
    surface.eachLink(this.timeS, (a, b) => places[a] && places[b] && lines.push(surface.line(places[a], places[b])));
    this.lines(lines);
    for (const [a, b, lengthM] of surface.lengths_m.length < 40 * this.view.zoom ** 2 ? surface.lengths_m : []) {
      const spot = this.view.spot(surface.between(places[a], places[b], 0.5));
      this.labels.push({ text: `${whole(lengthM / 1e3)} km`, spot, rank: 5, isCaption: true });
    }
    stroke(this.context, surface.tracks ? "link" : "coast", surface.tracks ? clamp(30 / Math.sqrt(lines.length), 0.4, 0.9) : 1.2);
  }

  nodes() {
    const { context, surface, view } = this, { names, satellites } = surface;
    const radius = Math.min(10 * (view.zoom ** 2 / satellites) ** 0.28, 4), isSparse = names.length < 50 * view.zoom ** 2;
    const spots = this.places.map((place) => place && view.spot(place));
    context.beginPath();
    for (const spot of spots.slice(0, satellites).filter(Boolean)) {
      context.moveTo(...spot);
      context.arc(...spot, radius, 0, 2 * Math.PI);
    }
    context.fillStyle = colour("node");
    context.fill();
    spots.forEach((spot, index) => {
      if (!spot) return;
      if (index >= satellites) MARKS.station(context, spot);
      if (isSparse) this.labels.push({ text: names[index], spot, rank: index < satellites ? 4 : 3 });
      this.targets.push({ spot, node: names[index] });
    });
  }

  route(task, width, isNamed) {
    const { context, view } = this, kind = task.decision ?? "undecided";
    const { hops, productHops, helpers, carries, stops, source } = (task.outline ??= outlineOf(task, this.surface));
    this.lines(carries);
    stroke(context, kind, 1.2, CARRY_DASHES);
    this.lines(hops);
    if (task === this.chosen) stroke(context, "card", width + 3);
    stroke(context, kind, helpers.size ? width + 1.5 : width, DASHES[kind]);
    // A product often goes back the way that its raw data came, so its line is the thinner, and lies on top.
    this.lines(productHops);
    stroke(context, "ink", 0.6 * width, PRODUCT_DASHES);
    for (const [name, place] of isNamed ? stops : []) {
      const spot = view.spot(place);
      if (this.surface.isStation(name)) MARKS.station(context, spot);
      else shape(context, "dot", spot, width + 0.6, "card", kind, 1.4);
      if (task === this.chosen) this.labels.push({ text: name, spot, rank: 1 });
      else this.kept.push(spot);
    }
    for (const [name, place] of isNamed ? helpers : []) {
      MARKS.helper(context, view.spot(place));
      if (task === this.chosen) this.labels.push({ text: name, spot: view.spot(place), rank: 0.5 });
    }
    if (!source) return;
    const spot = view.spot(source), text = task === this.chosen ? task.source : task.id;
    shape(context, kind, spot, (isNamed ? 3.5 : 1.8) + width, kind);
    if (isNamed) this.labels.push({ text, spot, rank: 0 });
    this.targets.push({ spot, task });
  }

  data(task) {
    const { surface, timeS } = this;
    for (const { node, burst, share } of whereabouts(task, timeS)) {
      const ends = burst && [burst.node, burst.to].map((name) => surface.placeOf(name, burst.start_s));
      const place = burst ? ends.every(Boolean) && surface.between(...ends, share) : surface.placeOf(node, timeS);
      if (place) MARKS.data(this.context, this.view.spot(place), task.decision ?? "undecided");
    }
  }

  troubles() {
    const { context, surface, run, timeS, view } = this;
    for (const node of run.modes.keys()) {
      const place = isWeak(modeAt(run, node, timeS)) && surface.placeOf(node, timeS);
      if (place) MARKS.weak(context, view.spot(place));
    }
    for (const fault of run.faults.filter((one) => inForce(one, timeS))) {
      const ends = fault.target.map((name) => surface.placeOf(name, timeS)).filter(Boolean);
      if (!ends.length) continue;
      if (ends.length === 2) {
        this.lines([surface.line(...ends)]);
        stroke(context, "fault", 1.4, [3, 2]);
      }
      const spot = view.spot(ends.length === 2 ? surface.between(...ends, 0.5) : ends[0]);
      MARKS.fault(context, spot);
      this.labels.push({ text: fault.id, spot, rank: 2, ink: "fault" });
    }
    const place = this.node !== null && surface.placeOf(this.node, timeS);
    if (place) {
      ring(context, view.spot(place), 10, "ink", 2);
      this.labels.push({ text: this.node, spot: view.spot(place), rank: -1, gap: 13 });
    }
  }

  // The most important first. Each takes a free side of its mark, or is left out.
  names() {
    const { context, view } = this, written = new Set(), { fontFamily } = getComputedStyle(document.body);
    const spots = [...this.kept, ...this.labels.filter(({ rank }) => rank < 3).map(({ spot }) => spot)];
    const taken = spots.map(([x, y]) => ({ x: x - 4, y, width: 8, isMark: true }));
    const overlaps = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && Math.abs(a.y - b.y) < (b.isMark ? 9 : 12);
    Object.assign(context, { textBaseline: "middle", strokeStyle: colour("card"), lineWidth: 3 }).setLineDash([]);
    for (const { text, spot: [x, y], rank, ink, isCaption, gap = 9 } of this.labels.sort((a, b) => a.rank - b.rank)) {
      if ((written.has(text) && !isCaption) || x < 0 || x > view.width || y < 0 || y > view.height) continue;
      context.font = `${rank < 3 ? 600 : 400} 11.5px ${fontFamily}`;
      const { width } = context.measureText(text);
      const sides = [[x + gap - 2, y - gap], [x + gap - 2, y + gap], [x - gap - width, y - gap], [x - gap - width, y + gap]];
      if (isCaption) sides.unshift([x - width / 2, y + 11]);
      const box = sides.map(([left, middle]) => ({ x: left, y: middle, width })).find(
        (one) => one.x > 0 && one.x + width < view.width && one.y > 6 && one.y < view.height - 6 && !taken.some((other) => overlaps(one, other)),
      );
      if (!box) continue;
      taken.push(box);
      written.add(text);
      context.fillStyle = colour(ink ?? (rank < 3 ? "ink" : "quiet"));
      context.strokeText(text, box.x, box.y);
      context.fillText(text, box.x, box.y);
    }
  }
}
