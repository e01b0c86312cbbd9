"""The test bench. `sim.run("paper")` emulates a scenario; docs/python.md has the rest."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sim.api import plan, replay, run
    from sim.graphs import from_networkx, to_networkx
    from sim.regression.model import Replay
    from sim.results.model import Result, TaskResult
    from sim.results.routes import Routes
    from sim.study.result import Study
    from sim.study.runner import run_study

__all__ = [
    "Replay", "Result", "Routes", "Study", "TaskResult",
    "from_networkx", "plan", "replay", "run", "run_study", "to_networkx",
]  # fmt: skip

# Loaded on first use: agents' processes and pytest's start-up import this package too.
_HOMES = {
    "Replay": "sim.regression.model",
    "Result": "sim.results.model",
    "Routes": "sim.results.routes",
    "Study": "sim.study.result",
    "TaskResult": "sim.results.model",
    "from_networkx": "sim.graphs",
    "plan": "sim.api",
    "replay": "sim.api",
    "run": "sim.api",
    "run_study": "sim.study.runner",
    "to_networkx": "sim.graphs",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
