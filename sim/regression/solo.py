"""One node alone, fed what it was fed in the recording."""

from collections.abc import Iterator

from msgspec import Raw
from msgspec.structs import replace

from common.errors import InputError, ProtocolError, suggestion
from common.payload import load_processor
from common.protocol.codec import decode_as, encode
from common.protocol.messages import Boot, NewTask, Step
from common.protocol.packets import PLANNER
from sim.engine.interfaces import Observer
from sim.engine.nodes import read_reply
from sim.launch.cores import core_factories
from sim.launch.local import LocalFleet
from sim.mission.mission import Mission
from sim.recording.format import Exchange
from sim.recording.reader import Recording


def exchanges_of(recording: Recording, node: str) -> Iterator[Exchange]:
    return (exchange for exchange in recording.exchanges() if exchange.node == node)


def run_alone(recording: Recording, mission: Mission, node: str, observer: Observer) -> int:
    """Returns the number of steps. What the node stores outlasts its recorded reboots, as it did then."""
    nodes = [PLANNER, *mission.network.satellites]
    if node not in nodes:
        cause = "is a station" if node in mission.network.stations else "is not in the scenario"
        hint = "" if node in mission.network.stations else suggestion(node, nodes)
        raise InputError(f"{recording.path}: --only takes a satellite or the planner; {node!r} {cause}{hint}")
    fleet, steps = LocalFleet(core_factories(mission.runs_user_code)), 0
    for exchange in exchanges_of(recording, node):
        step = _todays_step(recording, mission, exchange)
        wire = encode(step)
        answer = fleet.exchange(node, wire)
        observer.exchanged(exchange.time_s, node, wire, answer)
        read_reply(step, answer)  # raises if it crashed
        steps += 1
    if not steps:
        raise InputError(f"{recording.path}: {node} was idle throughout, so there is nothing to feed it")
    return steps


def _todays_step(recording: Recording, mission: Mission, exchange: Exchange) -> Step:
    """A boot takes its configuration from the scenario, which is how `--policy` and `--set` apply."""
    try:
        step = decode_as(Step, exchange.step)
    except ProtocolError as error:
        raise recording.damaged(f"{exchange.node}'s step at {exchange.time_s:g} s: {error}") from None
    event = step.event
    if isinstance(event, NewTask) and (processor := event.task.processor):
        # Trust in a policy given on the command line does not extend to what a step names.
        try:
            load_processor(processor, mission.scenario.may_import(processor))
        except InputError as error:
            raise InputError(f"{recording.path}: task {event.task.id}: {error}") from None
    if isinstance(event, Boot):
        is_planner = exchange.node == PLANNER
        config = mission.planner_config() if is_planner else mission.agent_config(exchange.node)
        return replace(step, event=replace(event, config=Raw(encode(config))))
    return step
