"""One node alone, fed what it was fed in the recording."""

from collections.abc import Iterator

from msgspec import Raw
from msgspec.structs import replace

from common.errors import InputError, ProtocolError, suggestion
from common.payload import load_processor
from common.protocol.codec import decode_as, encode
from common.protocol.config import AgentConfig
from common.protocol.messages import Boot, NewTask, Step
from common.protocol.packets import PLANNER, Task
from sim.engine.configs import agent_config, planner_config
from sim.engine.interfaces import Exchange, Observer
from sim.engine.nodes import checked_reply
from sim.model.mission.mission import Mission
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet
from sim.runtime.recording.format import StoredExchange
from sim.runtime.recording.reader import Recording


def exchanges_of(recording: Recording, node: str) -> Iterator[StoredExchange]:
    return (exchange for exchange in recording.exchanges() if exchange.node == node)


def run_alone(recording: Recording, mission: Mission, node: str, observer: Observer, what_if: bool) -> int:
    """Returns the number of steps. What the node stores outlasts its recorded reboots, as it did then."""
    nodes = [PLANNER, *mission.network.satellites]
    if node not in nodes:
        cause = "is a station" if node in mission.network.stations else "is not in the scenario"
        hint = "" if node in mission.network.stations else suggestion(node, nodes)
        raise InputError(f"{recording.path}: --only takes a satellite or the planner; {node!r} {cause}{hint}")
    fleet, steps = LocalFleet(core_factories(mission.runs_user_code)), 0
    for step, time_s in _todays_steps(recording, mission, node, what_if):
        wire = encode(step)
        exchange = Exchange.of(time_s, wire, fleet.exchange(node, wire), step)
        observer.exchanged(exchange)
        checked_reply(exchange)  # raises if it crashed
        steps += 1
    if not steps:
        raise InputError(f"{recording.path}: {node} was idle throughout, so there is nothing to feed it")
    return steps


def _todays_steps(
    recording: Recording, mission: Mission, node: str, what_if: bool
) -> Iterator[tuple[Step, float]]:
    """The configuration and the power supply come from the scenario, so that `--policy` and `--set` apply."""
    config = planner_config(mission) if node == PLANNER else agent_config(mission, node)
    recorded_config = config
    for exchange in exchanges_of(recording, node):
        try:
            step = decode_as(Step, exchange.step)
            if isinstance(step.event, Boot):
                recorded_config = decode_as(type(config), step.event.config)
                if isinstance(config, AgentConfig) and isinstance(recorded_config, AgentConfig):
                    config = replace(config, table=config.table and recorded_config.table)  # as it was sent
                step = replace(step, event=replace(step.event, config=Raw(encode(config))))
        except ProtocolError as error:
            raise recording.damaged(f"{node}'s step at {exchange.time_s:g} s: {error}") from None
        if isinstance(step.event, NewTask):
            _check_processor(recording, mission, step.event.task)
        if what_if and config == recorded_config:
            raise InputError(f"{recording.path}: the change does not reach {node} alone; leave out --only")
        if isinstance(config, AgentConfig) and isinstance(recorded_config, AgentConfig):
            is_cut = step.sensors.supply_w < recorded_config.power_budget_w
            supply_w = min(step.sensors.supply_w, config.power_budget_w) if is_cut else config.power_budget_w
            step = replace(step, sensors=replace(step.sensors, supply_w=supply_w))
        yield step, exchange.time_s


def _check_processor(recording: Recording, mission: Mission, task: Task) -> None:
    """Trust in a policy given on the command line does not extend to what a step names."""
    try:
        if task.processor:
            load_processor(task.processor, mission.scenario.may_import(task.processor))
    except InputError as error:
        raise InputError(f"{recording.path}: task {task.id}: {error}") from None
