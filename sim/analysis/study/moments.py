"""Turns tasks' deliveries into means and their intervals.

Every figure is a ratio of two totals over runs. The tasks of one run share an instant and compete for
relays, so the run is the unit of sampling. Sums of moments add up across batches, in constant memory.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ground.network.base import Floats

# The places of a row's measures. From FIRST_RIVAL on come its ratios to each row's energy.
DELIVERED, ARRIVED, EDGE, ENERGY, LATENCY, GAP, FIRST_RIVAL = range(7)
# Sums over runs, for a numerator y and a denominator x.
_X, _Y, _XX, _XY, _YY, _TASKS = range(6)


class Delivery(NamedTuple):
    """What became of a task that arrived."""

    on_time: bool
    edge_share: float
    energy_per_bit_j: float
    latency_s: float


class Outcome(NamedTuple):
    """The result of one row's run: each task's delivery or None, and the gap that its routing proved.

    `not_due` has the places of the tasks that were still on their way, and not yet due, when the run ended.
    """

    deliveries: list[Delivery | None]
    gap: float | None
    not_due: frozenset[int] = frozenset()


class Mean(NamedTuple):
    value: float | None
    ci95: tuple[float, float] | None
    tasks: int


def moments_of(outcomes: Sequence[Outcome]) -> Floats:
    """Return what one run adds to the sums, indexed by row, then by measure, then by moment."""
    rows, tasks = len(outcomes), len(outcomes[0].deliveries)
    deliveries = [
        [(1, *delivery) if delivery else (0,) * 5 for delivery in outcome.deliveries] for outcome in outcomes
    ]
    arrived, on_time, edge, energy, latency = (
        np.array(deliveries, np.float64).reshape(rows, tasks, 5).transpose(2, 0, 1)
    )
    x, y = np.zeros((2, rows, FIRST_RIVAL + rows))
    y[:, :GAP] = np.stack([on_time, arrived, edge, energy, latency], axis=1).sum(axis=2)
    x[:, :EDGE] = [[tasks - len(outcome.not_due)] for outcome in outcomes]
    x[:, EDGE:GAP] = y[:, [ARRIVED]]
    x[:, GAP], y[:, GAP] = [o.gap is not None for o in outcomes], [o.gap or 0.0 for o in outcomes]
    both = on_time[:, None] * on_time
    y[:, FIRST_RIVAL:] = (both * energy[:, None]).sum(axis=2)
    x[:, FIRST_RIVAL:] = y[:, FIRST_RIVAL:].T
    covered = np.concatenate([x[:, :FIRST_RIVAL], both.sum(axis=2)], axis=1)
    return np.stack([x, y, x * x, x * y, y * y, covered], axis=-1)


def totals_in(moments: Sequence[float]) -> tuple[float, float]:
    """Return the totals of one measure's denominator and numerator."""
    return moments[_X], moments[_Y]


def mean_of(moments: Floats, runs: int, most: float = math.inf) -> Mean:
    """Estimate a ratio of totals, with Student's interval from the delta method, which stops at `most`."""
    from scipy.special import stdtrit

    if not moments[_X]:
        return Mean(None, None, 0)
    ratio, tasks = float(moments[_Y] / moments[_X]), round(moments[_TASKS])
    if runs < 2:
        return Mean(ratio, None, tasks)
    squares = moments[_YY] - 2 * ratio * moments[_XY] + ratio**2 * moments[_XX]
    squares = squares if squares > 1e-13 * moments[_YY] else 0.0  # all that is left of equal runs is rounding
    half = float(stdtrit(runs - 1, 0.975) * math.sqrt(squares * runs / (runs - 1)) / moments[_X])
    return Mean(ratio, (max(ratio - half, 0.0), min(ratio + half, most)), tasks)
