"""Defines the result of a study, which `sat2c study --json` prints, and its CSV tables."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from ground.network.base import Floats
from sim.analysis.study import moments as stats
from sim.analysis.study.design import Point, Strategy
from sim.analysis.study.totals import Tally, Totals, counts_of
from sim.model.results.model import PriorityShare
from sim.model.results.priorities import shares_of
from sim.model.results.sheet import inert

STUDY_FORMAT = 1
Interval = tuple[float, float] | None


class Saving(Struct, frozen=True):
    """The share of energy saved over another row, on the `tasks` that both delivered on time."""

    over_policy: str
    over_routing: str
    tasks: int
    share: float | None
    share_ci95: Interval


class StudyRow(Struct, frozen=True):
    """The figures of one policy and routing at one point of a sweep.

    `delivered_share` counts tasks on time. The means are over all that arrived, late ones included.
    The `not_due` of the `tasks`, which a run's end cut short, count neither way in any share.
    """

    sweep: dict[str, Any]
    policy: str
    routing: str
    tasks: int
    delivered_share: float | None
    delivered_share_ci95: Interval
    arrived_share: float | None
    arrived_share_ci95: Interval
    edge_share: float | None
    edge_share_ci95: Interval
    mean_energy_per_bit_j: float | None
    mean_energy_per_bit_j_ci95: Interval
    mean_latency_s: float | None
    mean_latency_s_ci95: Interval
    mean_gap: float | None
    emulated_runs: int
    savings: list[Saving]
    median_latency_s: float | None = None
    p90_latency_s: float | None = None
    downlink_bits_per_run: float | None = None
    energy_per_run_j: float | None = None
    value_per_run: float | None = None
    value_share: float | None = None
    not_due: int = 0
    priorities: list[PriorityShare] = []


class Study(Struct, frozen=True):
    format: int
    scenario: str
    seed: int
    runs: int
    rows: list[StudyRow]
    notes: list[str]

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()


def rows_of(
    point: Point,
    moments: Floats,
    totals: Sequence[Totals] | None,
    tallies: Sequence[Sequence[Tally]],
    emulated_runs: Sequence[int],
    runs: int,
) -> list[StudyRow]:
    """Work out a point's rows from the sums of all its runs. `tallies` has each row's batches."""
    rows = []
    for place, (strategy, own) in enumerate(zip(point.strategies, moments, strict=True)):
        delivered, arrived, edge = (stats.mean_of(own[m], runs, 1.0) for m in range(stats.ENERGY))
        energy, latency, gap = (stats.mean_of(own[m], runs) for m in (stats.ENERGY, stats.LATENCY, stats.GAP))
        total = totals[place] if totals else None
        counts, not_due = counts_of(tallies[place]), sum(tally.not_due for tally in tallies[place])
        value = math.fsum(priority * on_time for priority, (_, on_time) in counts.items())
        most_value = math.fsum(priority * tasks for priority, (tasks, _) in counts.items())
        savings = [
            _saving(rival, stats.mean_of(own[stats.FIRST_RIVAL + other], runs))
            for other, rival in enumerate(point.strategies)
            if other != place
        ]
        rows.append(
            StudyRow(
                sweep=point.sweep,
                policy=strategy.policy,
                routing=strategy.routing,
                tasks=delivered.tasks + not_due,
                delivered_share=delivered.value,
                delivered_share_ci95=delivered.ci95,
                arrived_share=arrived.value,
                arrived_share_ci95=arrived.ci95,
                edge_share=edge.value,
                edge_share_ci95=edge.ci95,
                mean_energy_per_bit_j=energy.value,
                mean_energy_per_bit_j_ci95=energy.ci95,
                mean_latency_s=latency.value,
                mean_latency_s_ci95=latency.ci95,
                mean_gap=gap.value if strategy.policy == "sat2c" else None,  # the bound is that policy's
                emulated_runs=emulated_runs[place],
                savings=savings,
                median_latency_s=total.latency_s(0.5) if total else None,
                p90_latency_s=total.latency_s(0.9) if total else None,
                downlink_bits_per_run=total.downlink_bits / runs if total else None,
                energy_per_run_j=total.energy_j / runs if total else None,
                value_per_run=value / runs,
                value_share=value / most_value if most_value else None,
                not_due=not_due,
                priorities=shares_of(counts),
            )
        )
    return rows


def _saving(rival: Strategy, spent: stats.Mean) -> Saving:
    """Turn a row's energy, as a share of its rival's, into the share that it saves."""
    share = None if spent.value is None else 1 - spent.value
    interval = None if spent.ci95 is None else (1 - spent.ci95[1], 1 - spent.ci95[0])
    return Saving(rival.policy, rival.routing, spent.tasks, share, interval)


def show_value(value: Any) -> str:
    """Write a swept value as it could be typed."""
    if isinstance(value, float):
        return f"{value:g}" if float(f"{value:g}") == value else repr(value)
    plain = msgspec.to_builtins(value)
    return plain if isinstance(plain, str) else msgspec.json.encode(plain).decode()


def rows_csv(rows: Sequence[StudyRow]) -> bytes:
    nested = ("sweep", "savings", "priorities")
    own = ({key: value for key, value in asdict(row).items() if key not in nested} for row in rows)
    return _csv([_swept(row) | fields for row, fields in zip(rows, own, strict=True)])


def savings_csv(rows: Sequence[StudyRow]) -> bytes:
    records = [
        _swept(row) | {"policy": row.policy, "routing": row.routing} | asdict(saving)
        for row in rows
        for saving in row.savings
    ]
    return _csv(records, ["policy", "routing", *Saving.__struct_fields__])


def _swept(row: StudyRow) -> dict[str, Any]:
    """Return a row's swept values as columns, with a prefix so that no key clashes with a column of ours."""
    return {
        f"sweep.{key}": value if type(value) in (int, float) else show_value(value)
        for key, value in row.sweep.items()
    }


def _csv(records: Sequence[dict[str, Any]], keys_if_empty: Iterable[str] = ()) -> bytes:
    """Each interval takes two columns."""
    keys = list(records[0] if records else keys_if_empty)
    ends = {key: ("_low", "_high") if key.endswith("_ci95") else ("",) for key in keys}
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(key + end for key in keys for end in ends[key])
    for record in records:
        cells = ((record[key] or (None, None)) if len(ends[key]) == 2 else (record[key],) for key in keys)
        writer.writerow(inert(cell) for group in cells for cell in group)
    return text.getvalue().encode()
