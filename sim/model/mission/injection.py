"""What a script adds to a run that is under way."""

from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from sim.model.scenario.diagnosis import diagnose
from sim.model.scenario.faults import Fault
from sim.model.scenario.load import Scenario, built_in
from sim.model.scenario.workload import TaskEntry

T = TypeVar("T")

FAULT_KEY, TASK_KEY = ("inject_fault",), ("inject_task",)


class Injection(Struct, frozen=True, omit_defaults=True):
    """A fault or a task that comes into a run at `time_s`, after all else at that instant."""

    time_s: float
    fault: Fault | None = None
    task: TaskEntry | None = None


def fault_from(scenario: Scenario, keys: dict[str, Any]) -> Fault:
    return _checked(scenario, FAULT_KEY, keys, Fault)


def task_from(scenario: Scenario, keys: dict[str, Any]) -> TaskEntry:
    return _checked(scenario, TASK_KEY, keys, TaskEntry)


def _checked(scenario: Scenario, key: tuple[str], keys: dict[str, Any], kind: type[T]) -> T:
    try:
        return msgspec.convert(built_in(keys), kind)
    except msgspec.ValidationError as error:
        raise scenario.error(*(diagnose(built_in(keys), kind, key) or (key, str(error)))) from None
