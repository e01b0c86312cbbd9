"""Chooses the further points that the figures need, and writes the files of `--out`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ground.routing import CONTACT
from sim.analysis.study import figures
from sim.analysis.study.design import OPTIMUM, Point, Strategy, mission_for
from sim.analysis.study.result import Study, StudyRow, rows_csv, savings_csv
from sim.model.mission.physics import resolve_physics
from sim.model.results.output import write_whole

_CLOCK, _REDUCTION, _DEADLINE = "cpu.frequency_hz", "traffic.reduction", "traffic.deadline_s"
# The sweeps of the paper's Figures 4 and 5.
_CLOCKS_HZ = (100e6, 150e6, 200e6, 250e6, 300e6, 350e6, 400e6)
_REDUCTIONS = (1, 2, 3, 4, 6, 8, 10)
_DEADLINES_S = (60, 300, 900, 3600)
_OVER_TIME = (
    Strategy("sat2c", "greedy"),
    Strategy("adaptive", "exact"),
    *(Strategy(policy, routing) for routing in (CONTACT, OPTIMUM) for policy in ("sat2c", "adaptive")),
)

PointAt = Callable[[dict[str, Any], Mapping[str, Any]], Point]


def figure_points(base: Point, point_at: PointAt) -> list[Point]:
    """Return the points of Figures 4 and 5, which compare the policies that use the first row's routing."""
    alike = [row for row in base.strategies if row.routing == base.strategies[0].routing]
    strategies = tuple([row for row in alike if row.policy != "store-and-forward"] or alike)
    listed = [f"tasks.{n}.reduction" for n, task in enumerate(base.scenario.settings.tasks) if task.reduction]
    has_data_sheet = base.scenario.settings.cpu.busy_w is not None  # which says nothing of the paper's clocks
    points = [point_at({_CLOCK: clock_hz}, {}) for clock_hz in _CLOCKS_HZ if not has_data_sheet]
    points += [point_at({_REDUCTION: ratio}, dict.fromkeys(listed, ratio)) for ratio in _REDUCTIONS]
    return [point._replace(strategies=strategies) for point in points]


def deadline_points(base: Point, point_at: PointAt) -> list[Point]:
    """Return the points of the figure of energy against deadline, or none if it does not apply.

    It needs one round of tasks on a constellation. In a longer run, the deadline would change the traffic.
    """
    settings = base.scenario.settings
    if settings.network is not None or settings.duration_s is not None or settings.planner.waiting is False:
        return []
    listed = [f"tasks.{n}.deadline_s" for n, task in enumerate(settings.tasks) if task.deadline_s]
    points = [point_at({_DEADLINE: time_s}, dict.fromkeys(listed, time_s)) for time_s in _DEADLINES_S]
    orders = mission_for(points[0].scenario, _OVER_TIME[0], 0).orders
    if any(order.release_s or order.deadline_s != _DEADLINES_S[0] for order in orders):  # as from a table
        return []
    return [point._replace(strategies=_OVER_TIME) for point in points]


def file_names(sweep: bool, deadlines: bool = False) -> list[str]:
    """Return the name of every file that `write` writes."""
    stems = ["sweep"] if sweep else ["figure2", "figure3", "figure4", "figure5"]
    tables = ["study.json", "study.csv", "savings.csv", *(() if sweep else ("figure4.csv", "figure5.csv"))]
    if deadlines:
        stems.append("deadlines")
        tables.append("deadlines.csv")
    return tables + [stem + suffix for stem in stems for suffix in (".png", ".svg")]


def write(folder: Path, study: Study, first: Point, figure_rows: Sequence[StudyRow]) -> None:
    files = {
        "study.json": f"{study.to_json()}\n".encode(),
        "study.csv": rows_csv(study.rows),
        "savings.csv": savings_csv(study.rows),
    }
    with figures.style():
        files |= _figure_files(study, first, figure_rows)
    write_whole({folder / name: content for name, content in files.items()}, "study")


def _figure_files(study: Study, first: Point, figure_rows: Sequence[StudyRow]) -> dict[str, bytes]:
    if first.sweep:
        return figures.images(figures.sweep(study.rows), "sweep")
    link = figures.one_link(resolve_physics(first.scenario), first.scenario.settings.traffic)
    files = figures.images(link, "figure2") | figures.images(figures.comparison(study.rows), "figure3")
    as_in_the_paper = partial(figures.sweep, shows_on_time=False)
    for name, key, draw in (
        ("figure4", _CLOCK, as_in_the_paper),
        ("figure5", _REDUCTION, as_in_the_paper),
        ("deadlines", _DEADLINE, figures.deadlines),
    ):
        if rows := [row for row in figure_rows if key in row.sweep]:
            files[f"{name}.csv"] = rows_csv(rows)
            files |= figures.images(draw(rows), name)
    return files
