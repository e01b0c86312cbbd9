"""The test bench. `sim.run("paper")` emulates a scenario; docs/python.md has the rest."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sim.api import plan, run
    from sim.results.model import Result, TaskResult
    from sim.results.routes import Routes

__all__ = ["Result", "Routes", "TaskResult", "plan", "run"]

# Loaded on first use: agents' processes and pytest's start-up import this package too.
_HOMES = {
    "Result": "sim.results.model",
    "Routes": "sim.results.routes",
    "TaskResult": "sim.results.model",
    "plan": "sim.api",
    "run": "sim.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
