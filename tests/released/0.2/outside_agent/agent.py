"""A minimal agent, written from docs/protocol.md. It needs pyzmq and msgpack, and nothing from Sat2C.

    python agent.py --id S115 --connect tcp://127.0.0.1:5600

It does what the document requires and none of the optional parts: it carries no files, takes no
fallbacks, and keeps nothing over a reset.
"""

import argparse
import math
import os
import sys
import time
import zlib

import msgpack
import zmq
from power import LIGHT_M_PER_S, Path

HELLO_EVERY_S = 0.5
MALFORMED = (ValueError, KeyError, TypeError, AttributeError)


def frame(**packet):
    body = msgpack.packb(packet)
    return body + zlib.crc32(body).to_bytes(4, "big")


def unframe(sealed):
    if zlib.crc32(sealed[:-4]).to_bytes(4, "big") != sealed[-4:]:
        raise ValueError("wrong checksum")
    return msgpack.unpackb(sealed[:-4])


def finite(*numbers):
    if not all(math.isfinite(number) for number in numbers):
        raise ValueError("not a finite number")


class Agent:
    def __init__(self, config):
        if config["radio"].get("modes"):
            raise ValueError("this example knows only the Shannon rate")
        self.config, self.cpu, self.retries = config, config["cpu"], config["retries"]
        self.cpu_w = (
            self.cpu["static_power_w"] + self.cpu["capacitance_j_per_hz2"] * self.cpu["frequency_hz"] ** 3
        )
        self.active, self.staged = {"version": 0, "valid_until_s": 0, "routes": []}, None
        self.jobs = {}  # (task id, part) to what is in custody
        self.seen = set()

    def step(self, now_s, event, sensors):
        self.now_s, self.links, self.budget_w = now_s, sensors.get("links", {}), sensors.get("supply_w", 0.0)
        if (battery := self.config["battery"]) and sensors.get("charge_j") is not None:
            share = (sensors["charge_j"] - battery["reserve_j"]) / (
                battery["full_power_j"] - battery["reserve_j"]
            )
            self.budget_w *= min(1.0, max(0.0, share))
        self.actions, self.wakes_s = [], []
        self.activate()
        if event["type"] == "new_task" and not self.has_room(event["task"]["size_bits"]):
            self.do("gave_up", task=event["task"]["id"], status="lost", reason="no room to store it")
        elif event["type"] == "new_task":
            self.hold({"task": event["task"], "part": "raw", "hop": 0}, "undecided")
        elif event["type"] == "receive":
            try:
                self.receive(event["sender"], unframe(event["frame"]))
            except MALFORMED as error:
                self.do("note", kind="malformed", text=repr(error))
        for job in list(self.jobs.values()):
            self.advance(job, event)
        if self.staged:
            self.wakes_s.append(self.staged["valid_from_s"])
        return {"actions": self.actions, "wake_at_s": min(self.wakes_s, default=None)}

    def do(self, action, **fields):
        self.actions.append({"type": action, **fields})

    def tell_planner(self, **packet):
        status = {"clock_s": self.now_s, "mode": "nominal", "budget_w": self.budget_w}
        status.update(plan_version=self.active["version"], stored_bits=self.stored_bits())
        self.do("send", to="planner", frame=frame(**packet, status=status))

    def stored_bits(self):
        return sum(job["data"].get("bits", job["data"]["task"]["size_bits"]) for job in self.jobs.values())

    def has_room(self, bits):
        return self.stored_bits() + bits <= self.config["storage_bits"]

    def is_due(self, time_s):
        return time_s <= self.now_s + 1e-7

    def receive(self, sender, packet):
        kind, from_planner = packet["type"], sender == "planner"
        if kind == "plan" and from_planner:
            reason = "" if packet == (self.staged or self.active) else self.stage(packet)
            self.tell_planner(type="plan_ack", version=packet["version"], accepted=not reason, reason=reason)
        elif kind == "release" and from_planner:
            self.jobs = {key: job for key, job in self.jobs.items() if key[0] != packet["task"]}
        elif kind == "data" and not from_planner:
            self.take(sender, packet)
        elif kind == "custody" and not from_planner and packet["verdict"] == "taken":
            key = (packet["task"], packet["part"])
            if key in self.jobs and self.jobs[key]["data"]["hop"] == packet["hop"]:
                del self.jobs[key]

    def stage(self, plan):
        """Why the plan is refused, or nothing."""
        finite(plan["valid_from_s"], plan["valid_until_s"])
        if plan["version"] <= (self.staged or self.active)["version"]:
            return "not newer"
        if plan["valid_until_s"] <= max(self.now_s, plan["valid_from_s"]):
            return "expired, or never valid"
        tasks = [route["task"] for route in plan["routes"]]
        if len(tasks) > (len(set(tasks)) if self.config["share_relays"] else 1):
            return "too many routes"
        for route in plan["routes"]:
            finite(route["version"], route["expires_s"])
            for hop in route["hops"]:
                finite(math.log(hop["gain_per_w"]), hop["distance_m"], hop["budget_w"])
            names = [self.config["name"], *(hop["to"] for hop in route["hops"])]
            if len(names) < 2 or len(set(names)) < len(names):
                return "a route has no hops, or a loop"
        self.staged = plan
        self.activate()
        return ""

    def activate(self):
        if self.staged and self.is_due(self.staged["valid_from_s"]):
            self.active, self.staged = self.staged, None

    def route(self, task):
        for route in self.active["routes"]:
            if route["task"] == task and not self.is_due(
                min(route["expires_s"], self.active["valid_until_s"])
            ):
                return route
        return None

    def take(self, sender, data):
        finite(data["bits"], data["share"], data["arrive_by_s"], data["task"]["size_bits"])
        task, part, hop = data["task"]["id"], data["part"], data["hop"]
        can_hold = self.has_room(data["bits"]) and not data.get("payload")
        if (task, part, hop) not in self.seen and self.route(task) and can_hold:
            self.seen.add((task, part, hop))
            kept = {field: data[field] for field in ("task", "part", "share", "bits", "arrive_by_s")}
            self.hold({**kept, "hop": hop + 1}, "ready")
        verdict = "taken" if (task, part, hop) in self.seen else "refused"
        self.do(
            "send", to=sender, frame=frame(type="custody", task=task, part=part, hop=hop, verdict=verdict)
        )

    def hold(self, data, state):
        job = {"data": data, "state": state, "attempts": 0, "failed_version": -1, "unreachable": ""}
        job["ask_at_s"] = self.now_s + (2 * self.retries["timeout_s"] if state == "undecided" else 0)
        self.jobs[data["task"]["id"], data["part"]] = job

    def advance(self, job, event):
        """undecided > (processing) > ready > on air > awaiting custody, and back to ready on silence."""
        task = job["data"]["task"]
        if job["state"] == "processing" and event["type"] == "processed" and event["task"] == task["id"]:
            job["state"] = "ready"
        elif job["state"] == "on air" and event["type"] == "sent":
            job["state"], job["due_s"] = (
                "awaiting",
                self.now_s + job["round_trip_s"] + self.retries["timeout_s"],
            )
        if job["state"] == "awaiting" and not self.is_due(job["due_s"]):
            self.wakes_s.append(job["due_s"])
        elif job["state"] in ("undecided", "ready", "awaiting") and (route := self.usable_route(job)):
            if self.budget_w <= self.cpu_w:
                self.wakes_s.append(self.now_s + 5)
                return
            if any(other["state"] in ("on air", "processing") for other in self.jobs.values()):
                self.wakes_s.append(self.now_s + 0.1)  # one task at a time (C1)
                return
            if job["state"] == "undecided":
                self.decide(job, route["hops"])
            if job["state"] in ("ready", "awaiting"):
                self.transmit(job, route["hops"])

    def usable_route(self, job):
        route = self.route(job["data"]["task"]["id"])
        if route and route["version"] > job["failed_version"]:
            peer = route["hops"][0]["to"]
            if peer in self.links and job["attempts"] < self.retries["attempts"]:
                return route
            job.update(failed_version=route["version"], unreachable=peer, attempts=0, ask_at_s=self.now_s)
        if self.is_due(job["ask_at_s"]):
            self.tell_planner(type="route_request", task=job["data"]["task"], unreachable=job["unreachable"])
            job["ask_at_s"], job["unreachable"] = self.now_s + 5, ""
        self.wakes_s.append(job["ask_at_s"])
        return None

    def path(self, hops, own_product):
        budget_w = self.budget_w - (self.cpu_w if own_product else 0)  # C4
        return Path(self.config["radio"], hops, self.links[hops[0]["to"]], budget_w)

    def decide(self, job, hops):
        task = job["data"]["task"]
        bits, cycles = task["size_bits"], task["size_bits"] * self.cpu["cycles_per_bit"]
        edge_s, ground_s = cycles / self.cpu["frequency_hz"], cycles / self.cpu["ground_frequency_hz"]
        options = []
        for due_s in (task["due_s"], math.inf) if self.config["keep_late"] else (task["due_s"],):
            for part, sent_bits, busy_s, cpu_j in (
                ("raw", bits, ground_s, 0.0),
                ("processed", bits / task["reduction"], edge_s, self.cpu_w * edge_s),
            ):
                path = self.path(hops, part == "processed")
                price_w = path.price_w(sent_bits, due_s - self.now_s - busy_s)
                if price_w is not None:
                    options.append((due_s, cpu_j + path.cost(sent_bits, price_w)[0], part, sent_bits))
        del self.jobs[task["id"], "raw"]
        if not options:
            self.do("gave_up", task=task["id"], status="infeasible", reason="no option meets the deadline")
            return
        *_, part, sent_bits = min(options)
        arrive_by_s = task["due_s"] - (ground_s if part == "raw" else 0)
        job["data"].update(part=part, share=1.0, bits=sent_bits, arrive_by_s=arrive_by_s)
        job["state"], self.jobs[task["id"], part] = "ready" if part == "raw" else "processing", job
        if part == "processed":
            self.do("process", task=task["id"], bits=bits, frequency_hz=self.cpu["frequency_hz"])

    def transmit(self, job, hops):
        data = job["data"]
        path = self.path(hops, data["part"] == "processed" and data["hop"] == 0)
        price_w = path.price_w(data["bits"], data["arrive_by_s"] - self.now_s) or 0.0
        _, gain, distance_m, cap_w = path.hops[0]
        job.update(state="on air", attempts=job["attempts"] + 1, round_trip_s=2 * distance_m / LIGHT_M_PER_S)
        packet = frame(type="data", **data, price_w=price_w)
        self.do("transmit", to=hops[0]["to"], frame=packet, power_w=path.power_w(gain, cap_w, price_w))


def serve(name, socket):
    hello = msgpack.packb(
        {"type": "hello", "versions": [1], "nodes": [name], "instance": os.urandom(8).hex()}
    )
    agent, last_sequence, last_reply = None, None, b""
    hello_at_s = 0.0
    while True:
        if time.monotonic() >= hello_at_s:
            socket.send(hello)
            hello_at_s = time.monotonic() + HELLO_EVERY_S
        if not socket.poll(max(1, 1e3 * (hello_at_s - time.monotonic()))):
            continue
        try:
            message = msgpack.unpackb(socket.recv())
            kind = message["type"]
            if kind == "step":
                sequence, now_s, event = message["sequence"], message["time_s"], message["event"]
        except MALFORMED:
            continue
        if kind == "refuse":
            sys.exit(f"refused: {message['reason']}")
        elif kind == "bye":
            socket.send(msgpack.packb({"type": "bye"}))
            return
        elif kind == "step" and (agent or event["type"] == "boot"):
            if sequence != last_sequence:
                try:
                    agent = Agent(event["config"]) if event["type"] == "boot" else agent
                    reply = {"type": "reply", **agent.step(now_s, event, message.get("sensors", {}))}
                except Exception as error:
                    reply = {"type": "crash", "reason": repr(error)}
                last_sequence, last_reply = (
                    sequence,
                    msgpack.packb({**reply, "node": name, "sequence": sequence}),
                )
            socket.send(last_reply)
            hello_at_s = time.monotonic() + HELLO_EVERY_S


def main():
    parser = argparse.ArgumentParser(description="A minimal Sat2C agent.")
    parser.add_argument("--id", required=True)
    parser.add_argument("--connect", required=True, metavar="ENDPOINT")
    arguments = parser.parse_args()
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 200
        socket.connect(arguments.connect)
        serve(arguments.id, socket)


if __name__ == "__main__":
    main()
