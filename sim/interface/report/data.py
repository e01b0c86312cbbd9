"""Gathers the data that the page's script reads. It is private to one page, so it carries no version."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from common.errors import InputError
from common.payload.sightings import Sightings, read_sightings
from sim.interface.helping import helpers_of
from sim.interface.report.explain import Finding, explain
from sim.interface.report.lanes import Lanes, describe_lanes
from sim.interface.report.power import Power, describe_power
from sim.interface.report.run import Run
from sim.interface.report.savings import identity
from sim.interface.report.scene import Scene, build_scene
from sim.interface.report.scene.coast import coast_path
from sim.model.results.model import Event, FaultResult, TaskResult, TemperatureResult, Violation
from sim.model.results.prices import chosen_option, describe_room
from sim.model.results.sheet import header_line, task_line

# For all the runs of a page together.
_MAX_SPANS = 40_000
_MAX_CHIP_BYTES = 2 * 2**20
_MAX_CHIPS_A_TASK = 60
_MAX_MARKS = 20_000


class TaskData(Struct, frozen=True):
    """One task as the page shows it.

    A `brief` task has lost its hops and timeline. `twin` is equal for the same task in another run.
    `ships` has the longitude, latitude and length of more of them than `sightings` has chips for.
    `room` has, for each option, any words that stand in place of its priced cost.
    """

    result: TaskResult
    twin: int
    brief: bool
    chosen: int | None
    room: list[str | None]
    helpers: list[str]
    findings: list[Finding]
    sightings: Sightings | None
    ships: list[tuple[float | None, ...]]
    csv: str


class RunData(Struct, frozen=True):
    """One run as the page shows it. `scene` is an index into the page's list, since runs often share one."""

    name: str
    scene: int
    end_s: float
    policy: str
    own_policies: dict[str, str]
    tasks: list[TaskData]
    faults: list[FaultResult]
    violations: list[Violation]
    events: list[Event]
    power: Power
    temperatures: dict[str, TemperatureResult]
    throttle_c: float | None
    lanes: Lanes | None


class PageData(Struct, frozen=True):
    coast: str
    csv_header: str
    scenes: list[Scene]
    runs: list[RunData]


def gather(runs: Sequence[Run], names: Sequence[str]) -> PageData:
    scenes: list[Scene] = []
    twins: dict[object, int] = {}
    described = []
    for run, name in zip(runs, names, strict=True):
        result, own = run.result, run.mission.departures
        scene = build_scene(run.mission.network, result.summary.end_s if run.moving else 0.0)
        if scene not in scenes:
            scenes.append(scene)
        described.append(
            RunData(
                name=name,
                scene=scenes.index(scene),
                end_s=result.summary.end_s,
                policy=result.policy,
                own_policies={satellite: one.policy for satellite, one in own.items() if one.policy},
                tasks=_tasks(run, twins, 1 / len(runs)),
                faults=result.faults,
                violations=result.violations,
                events=result.events,
                power=describe_power(run),
                temperatures=result.temperatures,
                throttle_c=run.mission.thermal.throttle_c if run.mission.thermal else None,
                lanes=describe_lanes(run, 1 / len(runs)),
            )
        )
    has_map = any(scene.tracks for scene in scenes)
    return PageData(coast_path() if has_map else "", header_line(), scenes, described)


def _tasks(run: Run, twins: dict[object, int], share: float) -> list[TaskData]:
    """Describe a run's tasks. Where the page cannot hold every detail, those that met trouble keep theirs."""
    spans_left, chip_bytes_left, marks_left = (share * n for n in (_MAX_SPANS, _MAX_CHIP_BYTES, _MAX_MARKS))
    described = {}
    for task in sorted(run.result.tasks, key=lambda task: (task.status == "delivered", not task.faults)):
        spans_left -= len(task.timeline)
        brief = bool(task.timeline) and spans_left < 0
        sightings = _sightings(task, run.products.get(task.id))
        placed = sightings.ships[: int(marks_left)] if sightings and sightings.corners_deg else []
        marks_left -= len(placed)
        if sightings:
            shown = sightings.ships[:_MAX_CHIPS_A_TASK]
            chip_bytes_left -= sum(len(ship.chip) for ship in shown)
            sightings = replace(sightings, ships=shown if chip_bytes_left >= 0 else [])
        described[task.id] = TaskData(
            result=replace(task, hops=[], timeline=[]) if brief else task,
            twin=twins.setdefault(identity(task), len(twins)),
            brief=brief,
            chosen=chosen_option(task),
            room=describe_room(task.options),
            helpers=helpers_of(task),
            findings=explain(task, run.mission),
            sightings=sightings,
            ships=[(ship.longitude_deg, ship.latitude_deg, ship.length_m) for ship in placed],
            csv=task_line(task),
        )
    return [described[task.id] for task in run.result.tasks]


def _sightings(task: TaskResult, content: bytes | None) -> Sightings | None:
    if not (task.product and content):
        return None
    try:
        return read_sightings(content)
    except InputError:  # another processor's product, which the page only describes
        return None
