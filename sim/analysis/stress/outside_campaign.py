"""Drawing a campaign round an outside agent: data passes through it, and the faults strike it."""

import math
from dataclasses import replace as with_fields
from random import Random

from msgspec.structs import replace

from common.errors import EmulationError
from sim.analysis.stress.aim import aimed_faults
from sim.analysis.stress.campaign import MAX_DRAWN_FAULTS, PROBE_FILE, Subject, draw_campaign, rehearse
from sim.analysis.stress.document import Document, spelt_out
from sim.analysis.stress.outside_agent import OutsideAgent
from sim.model.mission.draws import stream
from sim.model.mission.resolve import resolve_mission
from sim.model.results.model import Result, Transmission
from sim.model.scenario.faults import Fault
from sim.model.scenario.types import as_plain

# The others strike the neighbour that they were drawn for, which the outside agent has to cope with too.
_SHARE_ON_AGENT = 0.7
# Beyond their share of the kinds: little else asks so much of an agent.
_REBOOT_CHANCE = 0.1
_WITHOUT_FILE_BITS = 1e6
# Neither a schedule nor a table leads through an agent that cannot follow one.
_NEED_SCHEDULES = ("contact routing", "planner on the ground", "planner gone")


def draw_outside_campaign(subject: Subject, outside: OutsideAgent, seed: int, run: int) -> Document:
    """Draw a campaign whose faults aim at the outside agent. Any `[random_faults]` strike besides."""
    unaimed = with_fields(subject, document={"random_faults": {"count": 1}} | subject.document)
    if "schedules" not in outside.hello.features:
        unaimed = with_fields(unaimed, kept=[*unaimed.kept, *_NEED_SCHEDULES])
    document = draw_campaign(unaimed, seed, run)
    if "random_faults" not in subject.document:
        del document["random_faults"]
    document = spelt_out(resolve_mission(subject.scenario(document)))
    tasks = document["tasks"]
    if not tasks:
        return document
    _suit(document, subject, outside)
    draws = stream(document["seed"], "guest")
    try:
        rehearsal = _at_node(rehearse(subject, document), outside.node)
        if not rehearsal.tasks:  # no route leads through it, so it gets a task of its own
            tasks[0]["source"] = outside.node
            _suit(document, subject, outside)
            rehearsal = _at_node(rehearse(subject, document), outside.node)
    except EmulationError:  # it needs no fault to fail
        return document
    station = resolve_mission(subject.scenario(document)).network.stations[0]
    faults = aimed_faults(draws, rehearsal, station, draws.randint(1, MAX_DRAWN_FAULTS))
    return document | {"faults": document["faults"] + as_plain([_turned(draws, f, outside) for f in faults])}


def _suit(document: Document, subject: Subject, outside: OutsideAgent) -> None:
    """Take back the draws that need an optional part which the outside agent lacks."""
    for task in document["tasks"]:
        if task.get("file") == PROBE_FILE and not outside.takes_files:
            del task["file"], task["processor"]
            task["size_bits"] = _WITHOUT_FILE_BITS
    if subject.mix == "small" or "small storage" in subject.kept:
        return
    orders, satellites = resolve_mission(subject.scenario(document)).orders, document["satellites"]
    sizes_bits = [order.task.size_bits for order in orders]
    if "fragments" not in outside.hello.features:  # a part then crosses every relay whole
        for table in (document["agent"], *(own for own in satellites.values() if own.get("storage_bits"))):
            table["storage_bits"] = max(table["storage_bits"], *sizes_bits)
    own_bits = sum(order.task.size_bits for order in orders if order.task.source == outside.node)
    least_bits = math.ceil(own_bits if outside.counts_storage else sum(sizes_bits))
    if least_bits > (
        satellites.get(outside.node, {}).get("storage_bits") or document["agent"]["storage_bits"]
    ):
        satellites.setdefault(outside.node, {})["storage_bits"] = least_bits


def _at_node(rehearsal: Result, node: str) -> Result:
    """Return a rehearsal with only the work that a node did or received, and its own tasks."""
    tasks = []
    for task in rehearsal.tasks:
        spans = [s for s in task.timeline if s.node == node or (isinstance(s, Transmission) and s.to == node)]
        if spans or task.source == node:
            tasks.append(replace(task, timeline=spans))
    return replace(rehearsal, tasks=tasks)


def _turned(draws: Random, fault: Fault, outside: OutsideAgent) -> Fault:
    """Return a fault that, by chance, strikes the outside agent in place of its own target."""
    if fault.satellite and draws.random() < _SHARE_ON_AGENT:
        fault = replace(fault, satellite=outside.node)
    hangs_for_good = (fault.kind, fault.satellite) == ("hang", outside.node) and not outside.arms_watchdog
    if draws.random() < _REBOOT_CHANCE or hangs_for_good:
        return Fault("reboot", fault.at_s, satellite=outside.node)
    return fault
