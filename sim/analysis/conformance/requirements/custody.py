"""Requirements on taking data, and on letting go of it."""

import math

from msgspec.structs import replace

from common.protocol.codec import pack_frame
from common.protocol.messages import NewTask, Process
from common.protocol.packets import PLANNER, Custody, Data, Packet, Release, RouteRequest
from sim.analysis.conformance.expectations import as_relay, price_edge
from sim.analysis.conformance.requirements.plans import require_no_route, require_route
from sim.analysis.conformance.script import NEXT, OTHER, OTHER_TASK, PREVIOUS, TASK, ConformanceScript
from sim.analysis.conformance.verdicts import only_if, require


def custody(script: ConformanceScript) -> str:
    script.begin()
    hops, share = script.serve(), script.draw.number(0.2, 0.8)
    data = script.data(share=share, hop=script.draw.random.randint(1, 5))
    data = replace(data, bits=share * data.bits)
    as_relay(script, hops, data)
    _require_repeat(script, data, "while it is on the air")
    _require_repeat(script, replace(data, price_w=1.0, expected_s=None), "once it has been passed on")

    script.case = "with the task's other part"
    as_relay(script, hops, replace(data, part="processed", share=1 - share, bits=data.bits / 4))
    script.wait(2.0)
    script.link(script.draw.hop(OTHER, 0.0))
    _require_repeat(script, data, "after other data, from another sender", OTHER)

    script.case = "with data that a new route has brought back"
    back = replace(data, hop=data.hop + 2)
    as_relay(script, hops, back)
    script.wait(2.0)
    script.install(script.plan(hops, OTHER_TASK))
    _require_repeat(script, back, "once its route has gone")

    script.case = "with the next task"
    as_relay(script, hops, script.data(OTHER_TASK, hop=data.hop))
    return "it passed each part on once and unchanged, and answered repeats with 'taken'"


def acknowledgements(script: ConformanceScript) -> str:
    taken = Custody(TASK, "raw", 3, "taken")
    others: dict[str, tuple[str, Packet | bytes]] = {
        "'refused'": (NEXT, replace(taken, verdict="refused")),
        "'missing'": (NEXT, replace(taken, verdict="missing", missing=(0,))),
        "'taken' for another task": (NEXT, replace(taken, task=OTHER_TASK)),
        "'taken' for the other part": (NEXT, replace(taken, part="processed")),
        "'taken' for the hop before": (NEXT, replace(taken, hop=2)),
        "'taken' for the hop after": (NEXT, replace(taken, hop=4)),
        "'taken' from the planner": (PLANNER, taken),
        "'taken' with a wrong checksum": (NEXT, pack_frame(taken)[:-4] + bytes(4)),
    }
    for answer, (sender, packet) in others.items():
        script.begin()
        script.serve()
        script.hold(script.data(hop=2))
        script.tell(sender, packet)
        require(script.flushed(), f"it let go of its data on {answer}")

    for when in ("at once", "after its attempts were spent"):
        script.begin()
        script.serve()
        script.hold(script.data(hop=2))
        if when != "at once":
            script.expect(RouteRequest, within_s=40)
        script.tell(NEXT, taken)
        script.tell(NEXT, taken)
        require(not script.flushed(), f"it kept its data after a 'taken' that came {when}")

    script.begin("with both parts of a task")
    script.serve()
    script.hold(replace(script.hold(script.data(hop=2, share=0.5)), part="processed"))
    script.tell(NEXT, taken)
    left = [data.part for data in script.flushed()]
    require(left == ["processed"], f"once the raw part was taken, it went on to send {left}")
    return f"it let go of data on a matching 'taken', and on none of {len(others)} other answers"


def unrouted_data(script: ConformanceScript) -> str:
    script.begin("with no plan")
    script.route()
    require_no_route(script, "with no route")

    for holds_data in (False, True):
        script.begin("serving another task")
        script.serve()
        if holds_data:
            script.hold()
        data = script.data(OTHER_TASK)
        verdict = script.answer_to(data).verdict
        require(verdict == "refused", f"it answered {verdict!r} to data that it has no route for")
    verdict = script.answer_to(data).verdict
    require(verdict == "refused", f"it answered {verdict!r} to a repeat of data that it had refused")
    script.tell(NEXT, Custody(TASK, "raw", 1, "taken"))
    require(not script.flushed(OTHER_TASK), "it passed on data that it had refused")
    script.case = "with a route for data that it once refused"
    script.relay(data)
    return "it refused data without a route, or asked for one, and took it once it had a route"


def release(script: ConformanceScript) -> str:
    for sender, named in ((PLANNER, OTHER_TASK), (NEXT, TASK)):
        script.begin()
        script.serve()
        script.hold()
        script.tell(sender, Release(named))
        require(script.flushed(), f"it let go of {TASK} on a release of {named} from {sender!r}")

    for doing in ("holding both parts", "sending", "awaiting a route", "processing"):
        script.begin(f"released while {doing}")
        task, hops = script.task(), script.route()
        if doing == "processing":
            price_edge(script, task, hops, 0.8)
            script.originate(task, hops)
            script.expect(Process)
        elif doing == "awaiting a route":
            script.give(NewTask(task))
        else:
            script.install(script.plan(hops))
            script.next_hop_listens = False
            script.relay(script.data() if doing == "sending" else replace(script.hold(), part="processed"))
        script.tell(PLANNER, Release(TASK))
        before = len(script.outputs)
        script.wait(3.0)
        require(not script.said(RouteRequest, before), "it asked for a route for the task")
        require(not (script.said(Data, before) or script.flushed()), "it went on sending the task")
        script.install(script.plan(hops, OTHER_TASK))
        require_route(script, NEXT, "for the next task", OTHER_TASK)
    return "it dropped every copy of a released task, whatever it was doing, and went on to the next"


def counts_storage(script: ConformanceScript) -> bool:
    """Return whether the agent shows any sign of counting what it stores.

    The example of the first release did not, and agents made from it still pass.
    """
    bits = script.draw.bits()
    script.begin(storage_bits=bits)
    script.serve()
    script.next_hop_listens, hello = False, script.agent.hello
    refuses = script.answer_to(script.data(bits=2 * bits)).verdict == "refused"
    return bool(
        refuses
        or script.status().stored_bits
        or hello.features
        or hello.keeps_state
        or hello.max_message_bytes
    )


def storage(script: ConformanceScript) -> str:
    only_if(
        counts_storage(script),
        "it takes data beyond storage_bits, and shows no sign of counting what it stores",
    )
    bits = script.draw.bits()
    script.begin(storage_bits=bits)
    script.serve()
    verdict = script.answer_to(script.data(bits=bits + 8)).verdict
    require(
        verdict == "refused", f"it answered {verdict!r} to {bits + 8:.0f} bits, with storage for {bits:.0f}"
    )
    script.case = "with a product that just fits"
    script.relay(replace(script.data(bits=4 * bits), part="processed", bits=bits))

    for freed_by in (Custody(TASK, "raw", 1, "taken"), Release(TASK)):
        script.begin(storage_bits=1.5 * bits, share_relays=True)
        script.install(script.plan_for_both(script.route(), script.route(via=OTHER)))
        first, second = script.hold(script.data(bits=bits)), script.data(OTHER_TASK, bits)
        require(
            script.answer_to(second).verdict == "refused", "it took data that did not fit beside what it held"
        )
        require(script.answer_to(first).verdict == "taken", "being full, it refused a repeat of what it held")
        stored_bits = script.status().stored_bits
        is_right = not stored_bits or math.isclose(stored_bits, bits, rel_tol=1e-6)
        require(is_right, f"its status gave stored_bits {stored_bits:.0f}, not {bits:.0f}")
        script.tell(PLANNER if isinstance(freed_by, Release) else NEXT, freed_by)
        script.case = f"after a {type(freed_by).__name__.lower()} had made room"
        script.relay(second)

    script.begin("as a source", storage_bits=bits)
    script.give(NewTask(script.task(bits=2 * bits)))
    require(script.status().stored_bits <= bits, "its status gave more stored_bits than it has room for")
    return "it refused what did not fit, took what did, and used its room again"


def one_task_at_a_time(script: ConformanceScript) -> str:
    script.begin()
    task, hops = script.task(bits=100 * script.draw.bits()), script.route()
    price_edge(script, task, hops, 0.8)
    script.originate(task, hops)
    script.expect(Process)
    done_s = script.now_s + script.config.cpu.time_s(task.size_bits, script.config.cpu.frequency_hz)
    script.install(script.plan(script.route(via=OTHER), OTHER_TASK))
    if script.answer_to(script.data(OTHER_TASK)).verdict == "refused":
        return "it refused another task's data while it processed"
    early_s = done_s - script.expect(Data, within_s=done_s - script.now_s + 10).time_s
    require(early_s <= 1e-6, f"it sent {OTHER_TASK} with {early_s:.3g} s of processing {TASK} to go (C1)")
    return "another task's data waited for its processor"


def shared_relay(script: ConformanceScript) -> str:
    script.begin("with two tasks at once", share_relays=True)
    script.install(script.plan_for_both(script.route(), script.route(via=OTHER)))
    script.next_hop_listens, timeout_s = False, script.config.retries.timeout_s
    for task in (TASK, OTHER_TASK):
        script.hand(script.data(task, bits=200 * script.draw.bits()))
    script.wait(30.0, until=lambda: len(script.sent_s) >= 5)
    left_s: dict[str, float] = {}
    for frame, sent_s in zip(script.said(Data), script.sent_s, strict=False):
        task = frame.message.task.id
        require(frame.to == (NEXT if task == TASK else OTHER), f"it sent {task} by the other task's route")
        is_patient = frame.time_s >= left_s.get(task, -math.inf) + timeout_s - 1e-6
        require(is_patient, f"it repeated {task} early, as if the other task's `sent` were its own")
        left_s[task] = sent_s
    script.wait(30.0, until=lambda: len({frame.to for frame in script.said(Data)}) == 2)
    require(len({frame.to for frame in script.said(Data)}) == 2, "it passed on only one of them")

    script.begin("relaying while it processes", share_relays=True, power_budget_w=script.draw.number(4, 6))
    own, hops = script.task(bits=50 * script.draw.bits()), script.route()
    price_edge(script, own, hops, 0.8)
    script.give(NewTask(own))
    script.install(script.plan_for_both(hops, script.route(via=OTHER, gain_per_w=0.05)))
    script.hand(script.data(OTHER_TASK))
    script.wait(30.0)
    sent = sorted(frame.message.task.id for frame in script.said(Data))
    require(sent == [TASK, OTHER_TASK], f"of two tasks it sent {sent}")

    script.begin("with two tasks of its own to process", share_relays=True)
    bits = script.draw.bits()
    tasks, hops = (
        [script.task(bits=bits), script.task(OTHER_TASK, bits=9 * bits)],
        script.route(),
    )
    price_edge(script, tasks[0], hops, 0.8)
    for own in tasks:
        script.give(NewTask(replace(own, reduction=tasks[0].reduction)))
    script.install(script.plan_for_both(hops, hops))
    script.wait(30.0)
    cpu, left_s = script.config.cpu, {frame.message.task.id: frame.time_s for frame in script.said(Data)}
    require(len(left_s) == 2, f"of two tasks it sent {list(left_s)}")
    for job in script.said(Process):
        ready_s = job.time_s + cpu.time_s(job.message.bits, job.message.frequency_hz)
        require(
            left_s.get(job.message.task, 0) >= ready_s - 1e-6,
            f"it sent {job.message.task} before that was processed",
        )
    return "it carried two tasks, each by its own route and within one budget"


def _require_repeat(script: ConformanceScript, data: Data, when: str, sender: str = PREVIOUS) -> None:
    script.case, before = f"with a repeat {when}", len(script.outputs)
    script.hand(data, sender)
    script.wait(2.0)
    require(not script.said(Data, before), "it passed the data on twice")
    require(not script.said(RouteRequest, before), "it asked for a route for data that it had passed on")
