"""Checks a run against its scenario's `[expect]`."""

from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import asdict

from sim.model.results.model import Check, Summary, TaskResult
from sim.model.scenario.expect import Expect
from sim.model.scenario.places import Key, show_key


def check_expectations(expect: Expect | None, summary: Summary, tasks: Sequence[TaskResult]) -> list[Check]:
    if expect is None:
        return []
    latencies_s = [task.latency_s for task in tasks if task.latency_s is not None]
    run = {
        "delivered": summary.delivered,
        "energy_j": summary.energy_j,
        "energy_per_bit_j": summary.mean_energy_per_bit_j,
        "min_latency_s": min(latencies_s, default=None),
        "max_latency_s": max(latencies_s, default=None),
        "violations": summary.violations,
    }
    checks = list(_compare(("expect",), asdict(expect) | {"tasks": None}, run))
    for task in tasks:
        if wanted := expect.tasks.get(task.id):
            actual = asdict(task) | {"route": tuple(task.route)}
            checks += _compare(("expect", "tasks", task.id), asdict(wanted), actual)
    return checks


def _compare(key: Key, wanted: dict[str, object], actual: Mapping[str, object]) -> Iterator[Check]:
    for name, bound in wanted.items():
        if bound is None:
            continue
        side, _, quantity = name.partition("_")
        value = actual[name if name in actual else quantity]
        if side in ("min", "max") and isinstance(bound, int | float):
            passed = isinstance(value, int | float) and (value >= bound if side == "min" else value <= bound)
            relation = "at least " if side == "min" else "at most "
        else:
            passed, relation = value == bound, ""
        yield Check(show_key((*key, name)), passed, f"expected {relation}{_show(bound)}, got {_show(value)}")


def _show(value: object) -> str:
    if isinstance(value, tuple):
        return " > ".join(value) or "no route"
    if value is None:
        return "nothing"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
