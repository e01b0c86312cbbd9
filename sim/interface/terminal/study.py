"""Prints a study as tables."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from rich.console import Console
from rich.text import Text

from sim.analysis.study.result import Interval, Study, StudyRow, show_value
from sim.interface.terminal.console import cell, console, table
from sim.model.results.units import amount, percent, with_unit


class _Labels(NamedTuple):
    """The columns that tell a table's rows apart: their headers, and a function that gives a row's texts."""

    headers: Sequence[str]
    texts: Callable[[StudyRow], Sequence[str]]

    def cells(self, row: StudyRow) -> list[Text]:
        return [cell(text) for text in self.texts(row)]


def print_study(study: Study) -> None:
    out = console()
    points = [list(rows) for _, rows in groupby(study.rows, key=lambda row: row.sweep)]
    if len(points) > 1 and len({_name(row) for row in study.rows}) == 1:
        _print_sweep(out, study.rows)
    else:
        for rows in points:
            _print_point(out, rows)
    out.print("Means and times are over the tasks that arrived, and savings over those on time in both rows.")
    out.print("At edge is the share processed on board. Stations, the cloud, process the rest.")
    if any(row.not_due for row in study.rows):
        out.print("A task that is not yet due when its run ends counts neither way in a share.")
    for note in study.notes:
        out.print(cell(note))
    runs = "1 run" if study.runs == 1 else f"{study.runs:,} runs"
    out.print(cell(f"{study.scenario}: {runs} from seed {study.seed}; ± is a 95% interval.", "dim"))


def _print_sweep(out: Console, rows: Sequence[StudyRow]) -> None:
    """Print a sweep of one policy on one routing, with a row for each point."""
    out.print(cell(_name(rows[0]), "bold"))
    labels = _Labels(list(rows[0].sweep), lambda row: [show_value(value) for value in row.sweep.values()])
    _print_means(out, rows, labels, _point)
    _print_values(out, rows, labels)
    _print_totals(out, rows, labels)


def _print_point(out: Console, rows: Sequence[StudyRow]) -> None:
    """Print the rows that share their swept values, and compare them."""
    if rows[0].sweep:
        out.print(cell(_point(rows[0]), "bold"))
    _print_means(out, rows, _Labels(["Policy", "Routing"], lambda row: [row.policy, row.routing]), _name)
    labels = _Labels(["Row"], lambda row: [_name(row)])
    _print_values(out, rows, labels)
    _print_totals(out, rows, labels)
    _print_savings(out, rows)


def _print_means(
    out: Console, rows: Sequence[StudyRow], labels: _Labels, name: Callable[[StudyRow], str]
) -> None:
    numeric = ("On time", "Arrived", "At edge", "nJ/bit", "Latency, s")
    grid = table(*labels.headers, *numeric, numeric=numeric)
    for row in rows:
        grid.add_row(
            *labels.cells(row),
            _share(row.delivered_share, row.delivered_share_ci95),
            percent(row.arrived_share),
            percent(row.edge_share),
            _spread(row.mean_energy_per_bit_j, row.mean_energy_per_bit_j_ci95, 1e9),
            _spread(row.mean_latency_s, row.mean_latency_s_ci95, 1.0),
        )
    out.print(grid)
    for row in rows:
        if row.mean_gap is not None:
            out.print(cell(f"{name(row)} is within {row.mean_gap:.2%} of its lower bound, on average."))
        if row.not_due:
            out.print(cell(f"{name(row)}: {row.not_due:,} of {row.tasks:,} tasks were not yet due."))
    out.print()


def _print_values(out: Console, rows: Sequence[StudyRow], labels: _Labels) -> None:
    """Print each row's value and each priority's share on time, unless every task is worth 1."""
    if all(one.lowest == one.highest == 1 for row in rows for one in row.priorities):
        return
    numeric = ("Value a run", "Share")
    grid = table(*labels.headers, *numeric, "On time, by priority", numeric=numeric)
    for row in rows:
        shares = ", ".join(f"{one.label}: {percent(one.share)}" for one in row.priorities)
        grid.add_row(*labels.cells(row), amount(row.value_per_run or 0.0), percent(row.value_share), shares)
    out.print(grid)
    out.print()


def _print_totals(out: Console, rows: Sequence[StudyRow], labels: _Labels) -> None:
    numeric = ("Median time, s", "90% within, s", "Downlinked a run", "Energy a run")
    grid = table(*labels.headers, *numeric, numeric=numeric)
    for row in rows:
        times = (_spread(time_s, None, 1.0) for time_s in (row.median_latency_s, row.p90_latency_s))
        volume, energy = with_unit(row.downlink_bits_per_run, "bit"), with_unit(row.energy_per_run_j, "J")
        grid.add_row(*labels.cells(row), *times, volume, energy)
    out.print(grid)
    out.print()


def _print_savings(out: Console, rows: Sequence[StudyRow]) -> None:
    """Print the first row's saving against each other row, with the cheaper of the two in front."""
    first, *others = rows
    numeric = ("saves, %", "Tasks")
    grid = table("This", "saves, %", "over", "Tasks", numeric=numeric)
    for other, saving in zip(others, first.savings, strict=False):
        winner, loser = first, other
        if saving.share is not None and saving.share < 0:
            winner, loser, saving = other, first, other.savings[0]
        share = _spread(saving.share, saving.share_ci95, 100.0, decimals=1)
        grid.add_row(cell(_name(winner)), share, cell(_name(loser)), f"{saving.tasks:,}")
    if others:
        out.print(grid)
        out.print()


def _name(row: StudyRow) -> str:
    return f"{row.policy} ({row.routing})"


def _point(row: StudyRow) -> str:
    return ", ".join(f"{key} = {show_value(value)}" for key, value in row.sweep.items())


def _share(share: float | None, interval: Interval) -> str:
    """Write a share as a percentage, with the wider side of its interval as ±."""
    if share is None or interval is None:
        return percent(share)
    return f"{percent(share).removesuffix('%')} ± {100 * _wider_side(share, interval):.1f}%"


def _wider_side(value: float, interval: tuple[float, float]) -> float:
    return max(interval[1] - value, value - interval[0])


def _spread(value: float | None, interval: Interval, scale: float, decimals: int | None = None) -> str:
    """Write a value times `scale`, with the wider side of its interval as ±."""
    if value is None:
        return "–"
    if decimals is None:
        decimals = 0 if scale * value >= 100 else 2
    half = f" ± {scale * _wider_side(value, interval):,.{decimals}f}" if interval else ""
    return f"{scale * value:,.{decimals}f}{half}"
