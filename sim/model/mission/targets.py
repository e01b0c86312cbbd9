"""Tasks from passes over named places on the ground."""

from collections import Counter
from functools import lru_cache
from itertools import islice

from msgspec.structs import asdict

from common.limits import MAX_NAME_CHARS, MAX_TASKS
from common.logs import log
from ground.network.base import Network
from ground.network.orbiting import OrbitingNetwork
from ground.network.passes import rises
from ground.network.spec import Site
from sim.model.files.sheets import file_at
from sim.model.files.target_table import MAX_TARGETS, read_targets
from sim.model.mission.origin import Origin
from sim.model.scenario.load import Scenario
from sim.model.scenario.workload import Target, TaskEntry, Work

_KEY = ("traffic", "targets")
_MAX_NAME_CHARS = MAX_NAME_CHARS - len(f"-{MAX_TASKS}")


def target_tasks(scenario: Scenario, network: Network) -> list[tuple[Origin, TaskEntry]]:
    """Return one task for each pass over a target, in order of time."""
    duration_s = scenario.settings.duration_s
    if not scenario.settings.traffic.targets:
        return []
    if not isinstance(network, OrbitingNetwork) or duration_s is None:
        raise scenario.error(_KEY, "passes over targets need a [constellation] and duration_s")
    origins, targets = zip(*_targets(scenario), strict=True)
    sites = [Site(one.name, one.latitude_deg, one.longitude_deg, one.min_elevation_deg) for one in targets]
    passes = list(islice(rises(network, sites, duration_s), MAX_TASKS + 1))
    if len(passes) > MAX_TASKS:
        raise scenario.error(_KEY, f"the passes give more tasks than the limit of {MAX_TASKS:,}")
    counts, entries = Counter[int](), []
    # To a tenth of a second, so that every form of the elements gives the same tasks.
    for time_s, satellite, place in sorted((round(at_s, 1), who, where) for at_s, who, where in passes):
        counts[place] += 1
        work = {key: asdict(targets[place])[key] for key in Work.__struct_fields__}
        task_id = f"{targets[place].name}-{counts[place]}"
        entries.append(
            (
                origins[place],
                TaskEntry(network.satellites[satellite], task_id, min(time_s, duration_s), **work),
            )
        )
    _warn_of_unseen(tuple(one.name for place, one in enumerate(targets) if not counts[place]))
    return entries


def _targets(scenario: Scenario) -> list[tuple[Origin, Target]]:
    given, seen = scenario.settings.traffic.targets, set()
    if isinstance(given, str):
        with file_at(scenario, _KEY, given) as content:
            rows = read_targets(content, given, scenario.reads_newer_columns)
        targets = [(Origin(scenario, _KEY, row), one) for row, one in rows]
    else:
        targets = [(Origin(scenario, (*_KEY, place)), one) for place, one in enumerate(given)]
    if len(targets) > MAX_TARGETS:
        raise scenario.error(_KEY, f"{len(targets):,} targets is over the limit of {MAX_TARGETS:,}")
    for origin, target in targets:
        if len(target.name) > _MAX_NAME_CHARS:
            raise origin.error("name", f"must be at most {_MAX_NAME_CHARS} characters")
        if target.name in seen:
            raise origin.error("name", f"two targets are named {target.name!r}")
        seen.add(target.name)
    return targets


@lru_cache(maxsize=64)
def _warn_of_unseen(names: tuple[str, ...]) -> None:
    """Warn of targets that give no task. This is cached, so that a study warns once."""
    if names:
        log("warning", f"no satellite passes over these targets, so they give no task: {', '.join(names)}")
