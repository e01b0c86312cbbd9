"""Requirements on what an agent reads: every valid form, every magnitude, and nothing malformed."""

import math
from typing import Any

from msgspec import to_builtins
from msgspec.structs import replace

from common.limits import MAX_DURATION_S, MAX_NAME_CHARS
from common.protocol.codec import encode, pack_frame, with_crc
from common.protocol.messages import Capture, NewTask, Wake
from common.protocol.packets import PLANNER, ClockSync, Custody, Data, Packet, PlanAck, Queued, RouteRequest
from sim.analysis.conformance.dialects import Dialect, as_integer, as_single
from sim.analysis.conformance.expectations import as_relay, as_source, price_edge, weigh
from sim.analysis.conformance.requirements import decisions, plans, recovery
from sim.analysis.conformance.script import NEXT, OTHER, OTHER_TASK, PREVIOUS, ConformanceScript
from sim.analysis.conformance.verdicts import require


def routine(script: ConformanceScript, case: str) -> None:
    """Have the agent send a task of its own, and then relay another's over a hop that fails."""
    script.begin(case)
    task, hops = script.task(), script.route()
    price_edge(script, task, hops, 0.8)
    as_source(script, task, hops, "processed")
    script.wait(60.0, until=lambda: script.sent_s)
    script.wait(2.0)
    require(len(script.said(Data)) == 1, "it did not let go of data that was taken")

    hops = script.route(3)
    script.install(script.plan(hops, OTHER_TASK))
    script.next_hop_listens = False
    as_relay(script, hops, script.data(OTHER_TASK, hop=script.draw.random.randint(256, 900)))
    script.finish_sending()
    del script.links[hops[0].to]
    script.expect(RouteRequest, within_s=40)
    require(script.flushed(OTHER_TASK), "it did not send its data by a newer route")


def keys(script: ConformanceScript) -> str:
    dialects = {
        "in reverse order": Dialect(reverse_keys=True),
        "that it does not know": Dialect(unknown_keys=True),
        "for every default": Dialect(defaults=True),
        "left out where they have a default": Dialect(),
    }
    for name, script.agent.dialect in dialects.items():
        routine(script, f"with keys {name}")

    script.begin("with no sensor readings")
    script.links, script.supply_w = {}, 0.0
    script.give(Wake())

    script.begin("with the same plan in another encoding")
    plan = script.plan(script.route())
    script.install(plan)
    script.agent.dialect = Dialect(reverse_keys=True)
    require(script.offer(plan).accepted, "it took an equal plan for a different one")
    return f"it read keys {', '.join(dialects)}"


def number_forms(script: ConformanceScript) -> str:
    script.draw.whole = True
    dialects = {
        "integers for floats": Dialect(as_integer),
        "floats of 32 bits": Dialect(as_single),
        "wide forms of small values": Dialect(wide=True),
    }
    for name, script.agent.dialect in dialects.items():
        routine(script, f"with {name}")
    return f"it read {', '.join(dialects)}"


def times(script: ConformanceScript) -> str:
    script.draw.start_s = (0.0, 0.0)
    routine(script, "at time 0")
    script.draw.start_s = (MAX_DURATION_S / 2, MAX_DURATION_S)
    routine(script, "months into a scenario")
    for check in (decisions.tight_deadline, plans.staged_plan, recovery.alarms):
        check(script)
    return "it kept time at the start of a scenario, and months into one"


def sizes(script: ConformanceScript) -> str:
    script.draw.size_bits = (2.0**33, 2.0**34)
    script.begin()
    script.switch_on()
    for bits, script.agent.dialect in ((8, None), (16, Dialect(as_integer)), (30, None)):
        # A restarted program is booted in the middle of the count, so any boot may have such a number.
        script.nodes.ensure_booted(script.node).sequence += 2**bits
        script.draw.first_version = 2**bits - 1
        routine(script, f"with gigabytes, and versions and sequences past 2^{bits}")

    script.draw.size_bits, script.draw.first_version = (64.0, 256.0), 1
    routine(script, "with a task of a few bytes")

    script.draw.size_bits = (1e6, 3e6)
    script.begin("over 12 hops")
    task, hops = script.task(), script.route(12)
    as_source(
        script, replace(task, due_s=script.now_s + weigh(script, task, hops, "raw", 6.0).time_s), hops, "raw"
    )
    return "it took tasks of bytes and of gigabytes, a long route, and counts past 2^30"


def names(script: ConformanceScript) -> str:
    longest = "x" * (MAX_NAME_CHARS - len(f"{OTHER}-1"))
    for case, script.draw.name_prefix in (("of 100 characters", longest), ("beyond ASCII", "Ω 衛星 🛰/%s ")):
        routine(script, f"with names {case}")
    return "it told apart names of 100 characters, and names beyond ASCII"


def optional_input(script: ConformanceScript) -> str:
    script.begin()
    hops = script.serve()
    script.give(Capture("another", b"a file"))
    script.tell(PLANNER, Queued(OTHER_TASK, script.version))
    script.tell(PLANNER, ClockSync(script.now_s, script.now_s))
    script.tell(PREVIOUS, ClockSync(script.now_s, script.now_s + 50))
    script.tell(NEXT, Custody(OTHER_TASK, "raw", 0, "taken"))
    require(math.isclose(script.status().clock_s, script.now_s, abs_tol=1e-3), "a satellite set its clock")
    data = script.data(expected_s=None)
    as_relay(script, hops, replace(data, task=replace(data.task, processor="compress")))

    script.begin("with a route that has optional fields")
    hops = script.route()
    script.give(NewTask(script.task()))
    script.install(
        script.plan(hops, fallback=script.route(via=OTHER), whole=True, ready_by_s=script.now_s + 99)
    )
    require(script.expect(Data).to == NEXT, "it went by the fallback of a route that works")
    return "it carried on through optional events, packets and fields"


def malformed_frames(script: ConformanceScript) -> str:
    script.begin()
    script.serve()
    plan, data = script.plan(script.route(via=OTHER)), script.data()
    good, route = pack_frame(plan), to_builtins(plan.routes[0])
    damaged = pack_frame(data).replace(b"previous", b"previouz")
    frames = {
        "a wrong checksum": (PLANNER, good[:-1] + bytes([good[-1] ^ 1])),
        "a checksum whose first byte is wrong": (PLANNER, good[:-4] + bytes([good[-4] ^ 128]) + good[-3:]),
        "half a frame": (PLANNER, with_crc(good[: len(good) // 2])),
        "an empty frame": (PLANNER, b""),
        "a frame of three bytes": (PLANNER, good[:3]),
        "a checksum alone": (PLANNER, with_crc(b"")),
        "bytes that are not MessagePack": (PLANNER, with_crc(b"\xc1\xff\x00")),
        "a packet that is no map": (PLANNER, with_crc(encode([1, 2]))),
        "a packet without a type": (PLANNER, _altered(plan, type=None)),
        "an unknown packet": (PLANNER, _altered(plan, type="teleport")),
        "a plan without routes": (PLANNER, _altered(plan, routes=None)),
        "a field of the wrong type": (PLANNER, _altered(plan, valid_until_s="soon")),
        "a time that is not a number": (PLANNER, _altered(plan, valid_until_s=math.nan)),
        "a route whose end is not a number": (
            PLANNER,
            _altered(plan, routes=[route | {"expires_s": math.nan}]),
        ),
        "a hop without its gain": (PLANNER, _altered(plan, routes=[route | {"hops": [{"to": OTHER}]}])),
        "a plan from a satellite": (PREVIOUS, good),
        "data from the planner": (PLANNER, pack_frame(data)),
        "damaged data": (PREVIOUS, damaged),
        "data without its fields": (PREVIOUS, with_crc(encode({"type": "data"}))),
        "data without its hop": (PREVIOUS, _altered(data, hop=None)),
        "data whose size is not a number": (PREVIOUS, _altered(data, bits=math.nan)),
        "custody without its fields": (NEXT, with_crc(encode({"type": "custody"}))),
        "a release without its task": (PLANNER, with_crc(encode({"type": "release"}))),
    }
    for flaw, (sender, frame) in frames.items():
        script.case, before = f"given {flaw}", len(script.outputs)
        script.tell(sender, frame)
        accepted = any(ack.message.accepted for ack in script.said(PlanAck, before))
        taken = any(answer.message.verdict == "taken" for answer in script.said(Custody, before))
        require(not (accepted or taken or script.said(Data)), "it acted on it")
    script.case = ""
    plans.require_route(script, NEXT, "after malformed frames")
    script.install(plan)
    return f"it dropped {len(frames)} kinds of bad frame, and kept its plan"


def _altered(packet: Packet, **changes: Any) -> bytes:
    """Return a frame of the packet with other fields. Those that are given as None are left out."""
    fields = to_builtins(packet) | changes
    return with_crc(encode({key: value for key, value in fields.items() if value is not None}))
