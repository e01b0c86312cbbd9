"""The test bench. `sim.run("paper")` emulates a scenario; docs/python.md has the rest."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ground.routing.plugin import Routing
    from ground.routing.problem import Demand, Problem, Solution
    from sim.analysis.audit.model import Audit
    from sim.analysis.replay.model import Replay
    from sim.analysis.routes import Routes
    from sim.analysis.study.result import Study
    from sim.analysis.study.runner import run_study
    from sim.interface.api import audit, bound, plan, replay, run
    from sim.interface.graphs import from_networkx, to_networkx
    from sim.model.results.bound import Bound
    from sim.model.results.model import Result, TaskResult
    from sim.runtime.session import Session

__all__ = [
    "Audit", "Bound", "Demand", "Problem", "Replay", "Result", "Routes", "Routing", "Session", "Solution",
    "Study", "TaskResult", "audit", "bound", "from_networkx", "plan", "replay", "run", "run_study",
    "to_networkx",
]  # fmt: skip

# Loaded on first use: agents' processes and pytest's start-up import this package too.
_HOMES = {
    "Audit": "sim.analysis.audit.model",
    "Bound": "sim.model.results.bound",
    "Demand": "ground.routing.problem",
    "Problem": "ground.routing.problem",
    "Replay": "sim.analysis.replay.model",
    "Result": "sim.model.results.model",
    "Routes": "sim.analysis.routes",
    "Routing": "ground.routing.plugin",
    "Session": "sim.runtime.session",
    "Solution": "ground.routing.problem",
    "Study": "sim.analysis.study.result",
    "TaskResult": "sim.model.results.model",
    "audit": "sim.interface.api",
    "bound": "sim.interface.api",
    "from_networkx": "sim.interface.graphs",
    "plan": "sim.interface.api",
    "replay": "sim.interface.api",
    "run": "sim.interface.api",
    "run_study": "sim.analysis.study.runner",
    "to_networkx": "sim.interface.graphs",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
