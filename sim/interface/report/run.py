"""Defines what a page is made from: a run that has just ended, or one out of a recording."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from common.errors import ProtocolError
from common.plugins import is_user_code
from common.protocol.codec import decode_as
from common.protocol.messages import Boot, Step
from sim.model.mission.mission import Mission
from sim.model.results.model import Result
from sim.model.scenario.load import Scenario
from sim.model.scenario.settings import Settings
from sim.runtime.recording.reader import Recording


@dataclass(frozen=True)
class Run:
    """A run to draw.

    `mission` gives its network and hardware, and may have stand-ins for the code that `scenario` names.
    """

    name: str
    scenario: Scenario
    mission: Mission
    moving: bool
    result: Result
    products: Mapping[str, bytes]
    cut: bool = False


def finished_run(mission: Mission, result: Result, products: Mapping[str, bytes]) -> Run:
    return Run(Path(result.scenario).name, mission.scenario, mission, mission.moving, result, products)


def recorded_run(path: str, allow_code: bool) -> Run:
    recording = Recording(path)
    scenario, result = recording.scenario(allow_code=allow_code), recording.result(allow_code)
    mission = recording.mission(scenario if allow_code else _without_code(scenario))
    moving = _was_moving(recording) or mission.moving
    return Run(Path(path).name, scenario, mission, moving, result, recording.products, recording.cut)


def under_policy(scenario: Scenario, policy: str) -> Scenario:
    """Return the same scenario with one policy on every satellite, and with nothing expected of it."""
    settings = scenario.settings
    satellites = {name: replace(own, policy=None) for name, own in settings.satellites.items()}
    return dataclasses.replace(
        scenario, settings=replace(settings, policy=policy, satellites=satellites, expect=None)
    )


def _without_code(scenario: Scenario) -> Scenario:
    usual = Settings()
    settings, built_in = under_policy(scenario, usual.policy).settings, usual.traffic.processor
    tasks = tuple(
        replace(task, processor=built_in) if is_user_code(task.processor or "") else task
        for task in settings.tasks
    )
    traffic = replace(settings.traffic, processor=built_in)
    routing = usual.routing if is_user_code(settings.routing) else settings.routing
    settings = replace(settings, tasks=tasks, traffic=traffic, routing=routing)
    return dataclasses.replace(scenario, settings=settings)


class _Motion(Struct):
    moving: bool


def _was_moving(recording: Recording) -> bool:
    """Return whether the recorded network moved.

    A policy can set it moving, so this reads the planner's configuration, which is in the first step.
    """
    first = next(recording.exchanges(), None)
    try:
        boot = first and decode_as(Step, first.step).event
        return isinstance(boot, Boot) and decode_as(_Motion, bytes(boot.config)).moving
    except ProtocolError as error:
        raise recording.damaged(f"its first step: {error}") from None
