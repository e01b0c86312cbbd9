"""One node alone, fed what it was fed in the recording."""

from collections.abc import Collection, Iterator, Sequence

from msgspec import Raw
from msgspec.structs import replace

from common.errors import InputError, ProtocolError, suggestion
from common.payload import load_processor
from common.protocol.codec import decode_as, encode
from common.protocol.config import AgentConfig
from common.protocol.messages import Boot, NewTask, Step
from common.protocol.packets import PLANNER, Task
from sim.engine.configs import agent_config, planner_config
from sim.engine.interfaces import Answer, Exchange, Observer
from sim.engine.nodes import checked_reply
from sim.model.mission.mission import Mission
from sim.runtime.launch.options import Launch
from sim.runtime.launch.start import started_nodes
from sim.runtime.outside.attachment import Attachment
from sim.runtime.recording.format import StoredExchange
from sim.runtime.recording.reader import Recording


def exchanges_of(recording: Recording, nodes: Collection[str]) -> Iterator[StoredExchange]:
    if nodes:
        yield from (exchange for exchange in recording.exchanges() if exchange.node in nodes)


def check_alone(recording: Recording, mission: Mission, node: str) -> None:
    """Refuse a node that cannot be replayed alone."""
    nodes = [PLANNER, *mission.network.satellites]
    if node not in nodes:
        cause = "is a station" if node in mission.network.stations else "is not in the scenario"
        hint = "" if node in mission.network.stations else suggestion(node, nodes)
        raise InputError(f"{recording.path}: --only takes a satellite or the planner; {node!r} {cause}{hint}")
    if node not in recording.stepped:
        raise InputError(f"{recording.path}: {node} was idle throughout, so there is nothing to feed it")


def run_alone(
    recording: Recording,
    mission: Mission,
    node: str,
    attachment: Attachment | None,
    observers: Sequence[Observer],
    what_if: bool,
) -> int:
    """Feed a node its recorded steps, and return their number. What it stores outlasts its reboots."""
    steps = 0
    with started_nodes(mission, Launch("inproc"), attachment) as nodes:
        for step, time_s in _todays_steps(recording, nodes.mission, node, what_if):
            wire = encode(step)
            answer = nodes.fleet.exchange(node, wire)
            assert isinstance(answer, Answer), "only in real time does an answer come later"
            exchange = Exchange.of(time_s, wire, answer, step)
            for observer in observers:
                observer.exchanged(exchange)
            checked_reply(exchange)  # raises if it crashed
            steps += 1
    return steps


def _todays_steps(
    recording: Recording, mission: Mission, node: str, what_if: bool
) -> Iterator[tuple[Step, float]]:
    """Yield a node's recorded steps, each with its true time.

    The configuration and the power supply come from the scenario, so that `--policy` and `--set` apply.
    """
    config = planner_config(mission) if node == PLANNER else agent_config(mission, node)
    recorded_config = config
    for exchange in exchanges_of(recording, [node]):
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
    """Refuse a task whose processor is code that the user has not allowed, whatever the policy is."""
    try:
        if task.processor:
            load_processor(task.processor, mission.scenario.may_import(task.processor))
    except InputError as error:
        raise InputError(f"{recording.path}: task {task.id}: {error}") from None
