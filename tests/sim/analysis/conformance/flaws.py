"""One realistic bug each, with the requirement that must find it."""
# ruff: noqa: E501  (a flaw a line)

import hashlib
import struct

SINGLE = "__import__('struct').unpack('f', __import__('struct').pack('f', {}))[0]"
NOW = "self.now_s, self.links, self.budget_w = now_s,"
TAKEN = 'kind == "custody" and not from_planner and packet["verdict"] == "taken"'
ENDS = 'min(route["expires_s"], self.active["valid_until_s"])'
RETRY = 'self.now_s + job["round_trip_s"] + self.retries["timeout_s"]'
OWN = 'data["part"] == "processed" and data["hop"] == 0'
FIRST_HOP = '{**measured, "budget_w": budget_w}'
CAP = 'min(band["max_power_w"], hop["budget_w"])'
BAND = '"downlink" if number == len(hops) else "isl"'
BUSY = 'other["state"] in ("on air", "processing")'
PRICE = 'path.price_w(data["bits"], data["arrive_by_s"] - self.now_s) or 0.0'

# The example's source, what takes its place, and the requirement.
IN_THE_EXAMPLE = {
    "merges plans": ("self.active, self.staged = self.staged, None", "self.active, self.staged = {**self.staged, 'routes': self.staged['routes'] + self.active['routes']}, None", 5),
    "wants consecutive versions": ('plan["version"] <= (self.staged or self.active)["version"]', 'plan["version"] != (self.staged or self.active)["version"] + 1', 5),
    "accepts the same version": ('plan["version"] <= (self', 'plan["version"] < (self', 6),
    "forgets the staged version": ('<= (self.staged or self.active)["version"]', '<= self.active["version"]', 6),
    "accepts a plan that ends now": ('plan["valid_until_s"] <= max(', 'plan["valid_until_s"] < max(', 6),
    "compares repeats by version": ("packet == (self.staged or self.active)", 'packet["version"] == (self.staged or self.active)["version"]', 6),
    "refuses a staged repeat": ("packet == (self.staged or self.active)", "packet == self.active", 7),
    "accepts an empty window": ('max(self.now_s, plan["valid_from_s"])', "self.now_s", 8),
    "accepts itself in a route": ('[self.config["name"], *(hop', '["", *(hop', 8),
    "accepts two routes for a task": ("(len(set(tasks)) if", "(len(tasks) if", 8),
    "checks only the first route": ('for route in plan["routes"]:\n            finite', 'for route in plan["routes"][:1]:\n            finite', 8),
    "activates at once": ('self.staged and self.is_due(self.staged["valid_from_s"])', "self.staged", 9),
    "sets no alarm for a staged plan": ('self.wakes_s.append(self.staged["valid_from_s"])', "pass", 9),
    "leaves out static power": ('self.cpu["static_power_w"] + ', "", 10),
    "squares the clock": ('"frequency_hz"] ** 3', '"frequency_hz"] ** 2', 10),
    "leaves out the station's time": ('- (ground_s if part == "raw" else 0)', "", 10),
    "leaves out its processing time": ('bits / task["reduction"], edge_s,', 'bits / task["reduction"], 0,', 10),
    "leaves out fixed power": ("energy_j += (self.fixed_w + self.slope * power_w)", "energy_j += (self.slope * power_w)", 11),
    "weighs options at no price": ("path.cost(sent_bits, price_w)[0]", "path.cost(sent_bits, 0)[0]", 11),
    "processes only the product": ('bits=bits, frequency_hz', 'bits=sent_bits, frequency_hz', 11),
    "runs at its highest clock": ('frequency_hz=self.cpu["frequency_hz"]', 'frequency_hz=self.cpu["max_frequency_hz"]', 11),
    "rounds a product's size": ('share=1.0, bits=sent_bits', 'share=1.0, bits=sent_bits // 8', 11),
    "uses the planned gain": (FIRST_HOP, '{**hops[0], "budget_w": budget_w}', 12),
    "never goes below a watt": ("0 < lower_w < power_w", "1 < lower_w < power_w", 12),
    "iterates once": ("range(100)", "range(1)", 12),
    "uses the planned budget": (FIRST_HOP, '{**measured, "budget_w": hops[0]["budget_w"]}', 13),
    "uses the nominal supply": ('sensors.get("supply_w", 0.0)', 'self.config["power_budget_w"]', 13),
    "takes no supply for the nominal one": ('sensors.get("supply_w", 0.0)', 'sensors.get("supply_w", self.config["power_budget_w"])', 13),
    "forgets its processor's share": (OWN, "False", 13),
    "sets a share aside for others' products": (OWN, 'data["part"] == "processed"', 13),
    "ignores the amplifier": (CAP, 'hop["budget_w"]', 14),
    "has one maximum": ('band["max_power_w"]', 'radio["isl"]["max_power_w"]', 14),
    "sends power as a float 32": ("power_w=path.power_w(gain, cap_w, price_w)", "power_w=" + SINGLE.format("path.power_w(gain, cap_w, price_w)"), 14),
    "has one band": (BAND, '"isl"', 15),
    "leaves out the flight": ("airtime_s + distance_m / LIGHT_M_PER_S", "airtime_s", 15),
    "rounds the speed of light": ("299_792_458.0", "3e8", 15),
    "uses natural logarithms for rates": ("math.log2(", "math.log(", 15),
    "bisects too little": ("range(80)", "range(30)", 15),
    "looks at low prices only": ("0.0, 1e9", "0.0, 100.0", 15),
    "ignores later budgets": (CAP, 'min(band["max_power_w"], budget_w)', 15),
    "passes on no price": ("**data, price_w=price_w", "**data, price_w=0.0", 15),
    "aims at due_s": (PRICE, PRICE.replace('["arrive_by_s"]', '["task"]["due_s"]'), 15),
    "always keeps late data": ('if self.config["keep_late"] else', "if True else", 16),
    "does not count the hop": ('"hop": hop + 1', '"hop": hop', 17),
    "resets the share": ('{**kept, "hop"', '{**kept, "share": 1.0, "hop"', 17),
    "remembers one transfer": ("self.seen.add((task, part, hop))", "self.seen = {(task, part, hop)}", 17),
    "takes the other part for a repeat": ("self.seen.add((task, part, hop))", "self.seen |= {(task, 'raw', hop), (task, 'processed', hop)}", 17),
    "answers the source": ('"send", to=sender', '"send", to=data["task"]["source"]', 17),
    "tries once too often": ('job["attempts"] < self', 'job["attempts"] <= self', 18),
    "waits one flight": ("round_trip_s=2 * distance_m", "round_trip_s=distance_m", 18),
    "waits three flights": ("round_trip_s=2 * distance_m", "round_trip_s=3 * distance_m", 18),
    "waits twice the time-out": (RETRY, RETRY + " * 2", 18),
    "keeps its count on a new route": ("unreachable=peer, attempts=0,", "unreachable=peer,", 18),
    "names no failed hop": ('unreachable=job["unreachable"]', 'unreachable=""', 18),
    "ignores checksums": ('raise ValueError("wrong checksum")', "pass", 19),
    "takes plans from anyone": ('kind == "plan" and from_planner', 'kind == "plan"', 19),
    "takes data from the planner": ('kind == "data" and not from_planner', 'kind == "data"', 19),
    "takes NaN": ('raise ValueError("not a finite number")', "pass", 19),
    "takes an empty payload for a file": ('not data.get("payload")', '"payload" not in data', 22),
    "wants the type first": ('kind, from_planner = packet["type"],', "kind, from_planner = next(iter(packet.values())),", 22),
    "wants floats": ("math.isfinite(number) for", "isinstance(number, float) and math.isfinite(number) for", 23),
    "keeps time in single precision": (NOW, NOW.replace("= now_s", "= " + SINGLE.format("now_s")), 24),
    "keeps time in 32 bits of milliseconds": (NOW, NOW.replace("= now_s", "= now_s % 4294967.296"), 24),
    "keeps sizes in 32 bits": ('{**kept, "hop"', '{**kept, "bits": data["bits"] % 2**32, "hop"', 25),
    "keeps the hop in a byte": ('"hop": hop + 1', '"hop": (hop + 1) % 256', 25),
    "keeps versions in 16 bits": ('plan["version"] <= (self', 'plan["version"] % 2**16 <= (self', 25),
    "looks eight hops ahead": ("*hops[1:]], start=1", "*hops[1:8]], start=1", 25),
    "cuts names short": ('route["task"] == task and', 'route["task"] == task[:32] and', 26),
    "crashes on a capture": ('elif event["type"] == "receive":', 'elif event["type"] in ("receive", "capture") and event["sender"]:', 27),
    "loses its alarm on noise": ("for job in list(self.jobs.values()):", "for job in [] if any(a['type'] == 'note' for a in self.actions) else list(self.jobs.values()):", 30),
    "takes any wake for its time-out": ('== "awaiting" and not self.is_due(job["due_s"])', '== "awaiting" and event["type"] != "wake"', 30),
    "wakes for the last of its alarms": ("min(self.wakes_s,", "max(self.wakes_s,", 30),
    "reports the staged version": ('plan_version=self.active["version"]', 'plan_version=(self.staged or self.active)["version"]', 31),
    "uses an expired route": (ENDS, 'self.active["valid_until_s"]', 32),
    "uses an expired plan": (ENDS, 'route["expires_s"]', 32),
    "uses a route at its end": (ENDS, ENDS + " + 1e-3", 32),
    "ignores the battery": ("self.budget_w *= min(1.0, max(0.0, share))", "pass", 33),
    "lets a full battery raise the budget": ("min(1.0, max(0.0, share))", "max(0.0, share)", 33),
    "scales by capacity": ('battery["full_power_j"] -', 'battery["capacity_j"] -', 33),
    "takes an empty battery for none": ('sensors.get("charge_j") is not None', 'sensors.get("charge_j")', 33),
    "uses the planned distance": (FIRST_HOP, '{**measured, "distance_m": hops[0]["distance_m"], "budget_w": budget_w}', 34),
    "ignores keep_late": ('if self.config["keep_late"] else', "if False else", 35),
    "hurries hopeless data": (PRICE, f"1e9 if {PRICE.removesuffix(' or 0.0')} is None else {PRICE}", 35),
    "takes refused for taken": (TAKEN, TAKEN.replace('== "taken"', '!= "missing"'), 36),
    "takes missing for taken": (TAKEN, TAKEN.replace('== "taken"', '!= "refused"'), 36),
    "takes any hop's answer": (' and self.jobs[key]["data"]["hop"] == packet["hop"]', "", 36),
    "takes any task's answer": ('key = (packet["task"], packet["part"])', "key = next(iter(self.jobs), None)", 36),
    "takes data without a route": ("and self.route(task) and can_hold", "and can_hold", 37),
    "says taken to everything": ('else "refused"', 'else "taken"', 37),
    "exceeds its storage": ('self.has_room(data["bits"]) and ', "", 38),
    "forgets what it holds": ("self.stored_bits() + bits <=", "bits <=", 38),
    "leaves its last bit unused": ("+ bits <= self", "+ bits < self", 38),
    "ignores release": ('kind == "release" and from_planner', "False", 39),
    "takes release from anyone": ('kind == "release" and from_planner', 'kind == "release"', 39),
    "releases everything": ('if key[0] != packet["task"]', "if False", 39),
    "releases only raw data": ('if key[0] != packet["task"]', 'if key != (packet["task"], "raw")', 39),
    "sends while it processes": (BUSY, 'other["state"] == "on air"', 40),
    "sends two tasks at once": (BUSY, 'other["state"] == "processing"', 41),
    "ignores share_relays": ('if self.config["share_relays"] else', "if False else", 41),
    "never asks for a route": ('self.tell_planner(type="route_request"', 'dict(type="route_request"', 42),
    "asks once": ('self.now_s + 5, ""', 'self.now_s + 1e5, ""', 42),
    "sends into a link that is down": ("if peer in self.links and job", "if job", 42),
    "retries a route of the same version": ('> job["failed_version"]', '>= job["failed_version"]', 42),
    "asks before its plan can come": ('(2 * self.retries["timeout_s"] if', '(self.retries["timeout_s"] if', 43),
    "takes a file that it cannot carry": (' and not data.get("payload")', "", 44),
    "ignores modes": ('config["radio"].get("modes")', "False", 50),
}  # fmt: skip


def _event(**changes):
    def alter(step):
        step["event"].update({key: value for key, value in changes.items() if key in step["event"]})

    return alter


def _heard(kind, change):
    def alter(step):
        packet = step["event"].get("frame")
        if isinstance(packet, dict) and packet["type"] == kind:
            change(packet)

    return {"hears": alter}


def _said(kind, change):
    def alter(reply):
        for action in reply.get("actions", ()):
            if (said := action.get("frame", action))["type"] == kind:
                change(said)

    return {"says": alter}


def _in_routes(change):
    return _heard("plan", lambda plan: [change(route) for route in plan["routes"]])


def _priced_out(route):
    for price in route.get("prices", {}).values():
        price["cost_j"] = 1e9


def _free(route):
    for price in route.get("prices", {}).values():
        price["cost_j"] = 0.0


def _configured(**changes):
    return {"hears": lambda step: step["event"].get("config", {}).update(changes)}


def _in_tasks(**changes):
    return {"hears": lambda step: step["event"].get("task", {}).update(changes)}


def _without_modes(step):
    step["event"].get("config", {}).get("radio", {}).pop("modes", None)


def _trusting(data):
    if data.get("payload") and "chunks" not in data:
        data["sha256"] = hashlib.sha256(data["payload"]).digest()


def _always_reset(step):
    if step["event"]["type"] == "boot":
        step["event"]["reset"] = step["sequence"] > 1


def _single(number):
    return struct.unpack("f", struct.pack("f", number))[0]


# What our own agent is made to hear or say amiss, and the requirement.
IN_OURS = {
    "passes times on as floats 32": (_said("data", lambda d: d.update(arrive_by_s=_single(d["arrive_by_s"]))), 17),
    "keeps its state over any boot": ({"hears": _always_reset}, 29),
    "trusts a stale price": (_heard("data", lambda data: data.pop("expected_s", None)), 34),
    "does not check a file's hash": (_heard("data", _trusting), 44),
    "answers every chunk": (_heard("data", lambda data: data.pop("more", None)), 45),
    "never sets more": (_said("data", lambda data: data.pop("more", None)), 45),
    "ignores which chunks are missing": (_heard("custody", lambda answer: answer.pop("missing", None)), 45),
    "sends no detour": (_said("data", lambda data: data.pop("detour", None)), 46),
    "ignores detours": (_heard("data", lambda data: data.pop("detour", None)), 46),
    "is a second out after a sync": (_heard("clock_sync", lambda s: s.update(time_s=s["time_s"] - 1)), 47),
    "forgets custody, and says keeps_state": ({"hears": _event(reset=False)}, 48),
    "takes Shannon's rate for its modes": ({"hears": _without_modes}, 50),
    "takes a cut frame whole": ({"hears": _event(bits=None)}, 52),
    "names no sender in a copy": (_said("custody", lambda answer: answer.pop("sender", None)), 52),
    "keeps room for ever": (_heard("offer", lambda offer: offer.update(within_s=1e9)), 53),
    "grants without saying what it holds": (_said("grant", lambda grant: grant.pop("held", None)), 53),
    "cuts on a whole route": (_heard("plan", lambda plan: [r.pop("whole", 0) for r in plan["routes"]]), 54),
    "ignores a short grant": (_heard("grant", lambda grant: grant.update(room_bits=1e12)), 54),
    "retunes to a fixed power": (_said("retune", lambda retune: retune.update(power_w=2.0)), 55),
    "hides a long job": (_said("telemetry", lambda telemetry: telemetry.pop("ready_s", None)), 55),
    "takes an incremental plan for a whole one": (_heard("plan", lambda plan: plan.pop("base", None)), 56),
    "keeps dropped routes": (_heard("plan", lambda plan: plan.pop("dropped", None)), 56),
    "sends before its slot": (_heard("data", lambda d: [hop.pop("start_s", 0) for hop in d.get("detour", ())]), 57),
    "overruns its slot": (_heard("data", lambda d: [hop.pop("reserved", 0) for hop in d.get("detour", ())]), 57),
    "names no parts": (_said("route_request", lambda request: request.pop("parts", None)), 57),
    "takes a stale table": (_heard("contact_table", lambda table: table.update(made_s=1e12)), 58),
    "never asks for a table": (_said("telemetry", lambda telemetry: telemetry.pop("wants_table", None)), 58),
    "chooses by joules alone": (_in_routes(lambda route: route.pop("prices", None)), 59),
    "shuns any part that has a price": (_in_routes(_priced_out), 59),
    "sees room, and adds no price": (_in_routes(_free), 59),
    "starts its job at once": (_in_routes(lambda route: route.pop("job_s", None)), 60),
    "keeps to its first choice": (_in_routes(lambda route: route.update(version=1)), 61),
    "keeps slots that were taken back": (_heard("plan", lambda plan: plan.pop("dropped", None)), 62),
    "hides a drop from the planner": (_said("telemetry", lambda telemetry: telemetry.pop("dropped", None)), 63),
    "calls an eviction a loss": (_said("gave_up", lambda report: report.update(status="lost")), 63),
    "evicts unasked": (_configured(evicts=True), 63),
    "never evicts": (_configured(evicts=False), 63),
    "evicts without regard to priority": (_in_tasks(priority=1.0), 63),
    "does no job for others": (_in_routes(lambda route: route.pop("job_bits", None)), 64),
    "helps without a processor": (_configured(has_processor=True), 65),
    "takes any helper": (_in_routes(lambda route: route.get("help", {}).update(energy_j=0.0)), 66),
    "takes no helper": (_in_routes(lambda route: route.get("help", {}).update(energy_j=1e9)), 66),
    "keeps late data before new": (_in_tasks(due_s=1e12), 63),
}  # fmt: skip

# Flaws of the example's session, which only a process shows.
IN_THE_SESSION = {
    "answers a step before its boot": (' and (agent or event["type"] == "boot")', "", 2),
    "says hello once": ("HELLO_EVERY_S = 0.5", "HELLO_EVERY_S = 1e3", 3),
    "acts on a repeated step": ("if sequence != last_sequence:", "if True:", 4),
    "dies of a malformed message": ("except MALFORMED:\n            continue", "except KeyError:\n            continue", 20),
    "leaves without a bye": ('socket.send(msgpack.packb({"type": "bye"}))', "pass", 21),
    "sets a routing id": ("socket.linger = 200", "socket.linger, socket.routing_id = 200, b'S0'", 28),
    "has one instance": ("os.urandom(8).hex()", '"1"', 49),
    "says keeps_state, and keeps none": ('"versions": [1],', '"versions": [1], "keeps_state": True,', 49),
    "calls on when refused": ("""sys.exit(f"refused: {message['reason']}")""", "pass", 51),
}  # fmt: skip
