"""The numbered requirements. To add one, write its check, number it, and give it a row in the protocol."""

from collections.abc import Callable
from typing import NamedTuple

from sim.analysis.conformance.requirements import (
    custody,
    decisions,
    declared,
    encoding,
    files,
    fragments,
    helping,
    optional,
    plans,
    power,
    prices,
    recovery,
    resets,
    schedules,
    session,
)
from sim.analysis.conformance.script import ConformanceScript


class Requirement(NamedTuple):
    title: str
    check: Callable[[ConformanceScript], str]


# A number and its title are kept for ever.
REQUIREMENTS = {
    1: Requirement("handshake", session.handshake),
    2: Requirement("answers steps", session.boot),
    3: Requirement("hello when idle", session.idle_hello),
    4: Requirement("repeated step", session.repeated_step),
    5: Requirement("valid plan", plans.valid_plan),
    6: Requirement("stale plans", plans.stale_plans),
    7: Requirement("repeated plan", plans.repeated_plan),
    8: Requirement("invalid plans", plans.invalid_plans),
    9: Requirement("staged plan", plans.staged_plan),
    10: Requirement("cloud decision", decisions.cloud),
    11: Requirement("edge decision", decisions.edge),
    12: Requirement("optimal power", power.optimal_power),
    13: Requirement("power budget (C4)", power.power_budget),
    14: Requirement("maximum power (C5)", power.amplifier),
    15: Requirement("tight deadline", decisions.tight_deadline),
    16: Requirement("impossible deadline", decisions.impossible_deadline),
    17: Requirement("custody", custody.custody),
    18: Requirement("bounded retries", recovery.retries),
    19: Requirement("malformed frames", encoding.malformed_frames),
    20: Requirement("malformed messages", session.malformed_messages),
    21: Requirement("bye", session.bye),
    22: Requirement("keys and defaults", encoding.keys),
    23: Requirement("forms of numbers", encoding.number_forms),
    24: Requirement("early and late times", encoding.times),
    25: Requirement("sizes and counts", encoding.sizes),
    26: Requirement("names", encoding.names),
    27: Requirement("optional input", encoding.optional_input),
    28: Requirement("transport", session.transport),
    29: Requirement("boot", resets.fresh_boot),
    30: Requirement("alarm", recovery.alarms),
    31: Requirement("status", plans.status),
    32: Requirement("expiry", plans.expiry),
    33: Requirement("battery", power.battery),
    34: Requirement("not as planned", power.changed_plans),
    35: Requirement("late data", decisions.late_data),
    36: Requirement("acknowledgements", custody.acknowledgements),
    37: Requirement("unrouted data", custody.unrouted_data),
    38: Requirement("storage", custody.storage),
    39: Requirement("release", custody.release),
    40: Requirement("one task (C1)", custody.one_task_at_a_time),
    41: Requirement("shared relay", custody.shared_relay),
    42: Requirement("route requests", recovery.route_requests),
    43: Requirement("waiting source", recovery.waiting_source),
    44: Requirement("files", files.small_file),
    45: Requirement("chunks", files.chunks),
    46: Requirement("fallbacks", optional.fallbacks),
    47: Requirement("clock", optional.clock),
    48: Requirement("reset", resets.reset),
    49: Requirement("restart", session.restart),
    50: Requirement("modes", optional.modes),
    51: Requirement("refusal", session.refusal),
    52: Requirement("taking fragments", fragments.receiving),
    53: Requirement("granting room", fragments.granting),
    54: Requirement("sending fragments", fragments.sending),
    55: Requirement("retune", declared.retune),
    56: Requirement("incremental plans", declared.incremental),
    57: Requirement("schedules", schedules.slots),
    58: Requirement("contact tables", schedules.tables),
    59: Requirement("priced choice", prices.choice),
    60: Requirement("job slots", prices.job_slots),
    61: Requirement("deciding again", prices.deciding_again),
    62: Requirement("slots taken back", prices.slots_taken_back),
    63: Requirement("dropped tasks", prices.dropped_tasks),
    64: Requirement("a helper's job", helping.job),
    65: Requirement("refusing work", helping.refusal),
    66: Requirement("choosing a helper", helping.choice),
}
# Each of these may end the agent, so they come after all others.
_LAST = (49, 50, 21, 51)
ORDER = (*(number for number in REQUIREMENTS if number not in _LAST), *_LAST)
