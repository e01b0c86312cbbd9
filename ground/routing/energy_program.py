"""States the paper's P1 as a mixed-integer program.

Each task is one unit of flow, and the classes of data share each satellite.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ground.quiet import no_standard_output
from ground.routing.energy_costs import Costs
from ground.routing.problem import Path

_MOST_SCALED_COST = 1e9


class Answer(NamedTuple):
    """The program's routes and its lower bound. `paths` is None if it is infeasible or ran out of time."""

    paths: list[Path | None] | None
    bound_j_per_bit: float


class _Cut(NamedTuple):
    """A rule that a demand pays `surcharge` if all these columns are chosen. Infinity forbids them."""

    demand: int
    columns: list[int]
    surcharge: float


class Program:
    """The flow program of one problem, which learns the true cost of the routes that it proposes.

    Its columns are each hop in each class, each hop for late data at no cost, and each demand's surcharge.
    Every solution routes as many demands of each rank as `start`, over no more weak relays.
    """

    def __init__(self, costs: Costs, start: Sequence[Path | None], typical_j_per_bit: float) -> None:
        self._costs = costs
        problem, graph = costs.problem, costs.graph
        # HiGHS has absolute tolerances, so a task is made to cost about a thousand.
        self._scale = 1e3 / typical_j_per_bit
        self._hops, self._classes = len(graph.tails), len(costs.relaxed) + 1
        self._flows = self._classes * self._hops
        self._sources = [demand.source for demand in problem.demands]
        self._routed = sum(path is not None for path in start)
        self._cuts: list[_Cut] = []
        self._seen: set[tuple[int, ...]] = set()

        leaving, entering = (
            sparse.csr_array((np.ones(self._hops), (ends, np.arange(self._hops))), (graph.nodes, self._hops))
            for ends in (graph.tails, graph.heads)
        )
        relays = np.flatnonzero(~graph.flags(self._sources)[: graph.satellites])
        balance = sparse.block_diag([(entering - leaving)[relays]] * self._classes)
        self._rows = [self._row(balance, 0, 0), self._in_all_classes(leaving[: graph.satellites], 0, 1)]
        for station, free in problem.free_antennas.items():
            self._rows.append(self._in_all_classes(graph.heads == station, 0, max(free, 0)))
        routed = Counter(demand.rank for demand, path in zip(problem.demands, start, strict=True) if path)
        for rank in sorted({demand.rank for demand in problem.demands}):
            peers = graph.flags([demand.source for demand in problem.demands if demand.rank == rank])
            self._rows.append(self._in_all_classes(peers[graph.tails], routed[rank], routed[rank]))
        weak = graph.flags(problem.weak)
        weak_relays = sum(int(weak[path[1:]].sum()) for path in start if path)
        self._rows.append(self._in_all_classes(weak[graph.heads], 0, weak_relays))

    def solve(self, on_time: int, time_limit_s: float) -> Answer:
        """Find the cheapest flow in which at least `on_time` demands are not late."""
        graph, relaxed, demands = self._costs.graph, self._costs.relaxed.ravel(), len(self._sources)
        usable = np.isfinite(relaxed)
        prices = np.minimum(np.where(usable, relaxed, 0.0) * self._scale, _MOST_SCALED_COST)
        late_hops = np.full(self._hops, on_time < self._routed)
        first_hops = np.tile(graph.flags(self._sources)[graph.tails], self._classes - 1)
        with no_standard_output():
            result = milp(
                np.concatenate([prices, np.zeros(self._hops), np.ones(demands)]),
                integrality=np.repeat([1, 0], [self._flows, demands]),
                bounds=Bounds(0, np.concatenate([usable, late_hops, np.full(demands, math.inf)])),
                constraints=[*self._rows, self._row(first_hops, on_time, math.inf), *self._cut_rows()],
                options={"time_limit": time_limit_s, "mip_rel_gap": 1e-9},
            )
        if result.x is None:
            return Answer(None, 0.0)
        hops = np.flatnonzero(result.x[: self._flows] > 0.5) % self._hops
        successors = dict(zip(graph.tails[hops].tolist(), graph.heads[hops].tolist(), strict=True))
        paths = [_trace(source, successors) for source in self._sources]
        return Answer(paths, (result.mip_dual_bound or 0.0) / self._scale)

    def learn(self, paths: Sequence[Path | None]) -> bool:
        """Charge these routes what they truly cost. Return False if the program knew that already."""
        known = len(self._cuts)
        for index, path in enumerate(paths):
            if path is None or tuple(path) in self._seen:
                continue
            self._seen.add(tuple(path))
            hops = self._costs.hops_along(path)
            for kind, exact in self._costs.exact(index, hops).items():
                relaxed = float(self._costs.relaxed[kind, hops].sum())
                if exact > relaxed * (1 + 1e-9):
                    columns = [kind * self._hops + hop for hop in hops]
                    self._cuts.append(_Cut(index, columns, (exact - relaxed) * self._scale))
        return len(self._cuts) > known

    def _cut_rows(self) -> Iterator[LinearConstraint]:
        if not self._cuts:
            return
        rows = sparse.lil_array((len(self._cuts), self._flows + len(self._sources)))
        for row, cut in enumerate(self._cuts):
            weight = 1.0 if math.isinf(cut.surcharge) else min(cut.surcharge, _MOST_SCALED_COST)
            rows[row, cut.columns] = weight
            rows[row, self._flows + cut.demand] = 0.0 if math.isinf(cut.surcharge) else -1.0
        limits = [rows[row, cut.columns[0]] * (len(cut.columns) - 1) for row, cut in enumerate(self._cuts)]
        yield LinearConstraint(rows.tocsr(), -math.inf, limits)

    def _in_all_classes(self, by_hop: Any, low: float, high: float) -> LinearConstraint:
        """Return a constraint on the flows of all classes together, from its coefficient for each hop."""
        return self._row(sparse.hstack([_as_rows(by_hop)] * self._classes), low, high)

    def _row(self, leading: Any, low: float, high: float) -> LinearConstraint:
        """Return constraints on the first columns, padded with zeros to the program's width."""
        rows = _as_rows(leading)
        rows.resize((rows.shape[0], self._flows + len(self._sources)))
        return LinearConstraint(rows, low, high)


def _as_rows(coefficients: Any) -> Any:
    dense = isinstance(coefficients, np.ndarray)
    return sparse.csr_array(np.atleast_2d(coefficients) if dense else coefficients, dtype=np.float64)


def _trace(source: int, successors: dict[int, int]) -> Path | None:
    """Follow each node's successor from the source, and return that route, or None if it has no hop."""
    path = [source]
    while path[-1] in successors:
        path.append(successors[path[-1]])
    return path if len(path) > 1 else None
