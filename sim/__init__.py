"""The test bench. `sim.run("paper")` emulates a scenario; docs/python.md has the rest."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sim.api import plan, replay, run
    from sim.regression.model import Replay
    from sim.results.model import Result, TaskResult
    from sim.results.routes import Routes

__all__ = ["Replay", "Result", "Routes", "TaskResult", "plan", "replay", "run"]

# Loaded on first use: agents' processes and pytest's start-up import this package too.
_HOMES = {
    "Replay": "sim.regression.model",
    "Result": "sim.results.model",
    "Routes": "sim.results.routes",
    "TaskResult": "sim.results.model",
    "plan": "sim.api",
    "replay": "sim.api",
    "run": "sim.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
