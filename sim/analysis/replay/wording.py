"""A replay or a run's expectations as plain text, for the terminal, a JUnit file and a failed test."""

import shlex
from collections.abc import Iterator

from common.node.groups import describe_group
from sim.analysis.replay.model import Difference, Effect, Replay, TaskChange, TaskFigures
from sim.model.results.model import Result
from sim.model.results.units import with_unit

_MAX_TASKS = 10


def describe_failed_checks(result: Result) -> str:
    return "\n".join(f"Failed {check.key}: {check.text}" for check in result.expectations if not check.passed)


def describe_replay(replay: Replay) -> str:
    """Return a replay as text, whose first line is the verdict."""
    subject = replay.recording + (f", {replay.only} alone" if replay.only else "")
    if replay.external:
        subject += f", with {describe_group(replay.external)} outside"
    if replay.changes:
        subject += f", with another {', '.join(replay.changes)}"
    extent = f"{replay.steps:,} steps, tolerance {replay.tolerance:g}"
    lines = [f"{subject}: {'agrees with' if replay.agrees else 'differs from'} the recording ({extent})."]
    if replay.cut:
        lines.append(f"The recording is cut: it was replayed as far as it goes, to {replay.end_s:.6g} s.")
    if replay.difference and replay.earlier_release and not replay.changes:
        lines.append(
            f"An earlier release ({replay.earlier_release}) made this recording, and some results have "
            "been corrected since: see docs/upgrading.md."
        )
    if replay.difference and replay.redeclared:
        lines.append(
            f"{describe_group(replay.redeclared)} declares other features than in the recording, "
            "so it is configured and treated differently."
        )
    if replay.idle_external:
        lines.append(f"The recording has no step for {describe_group(replay.idle_external)} to be held to.")
    if replay.difference:
        lines += [
            "",
            describe_difference(replay.difference),
            *_outside_advice(replay, replay.difference.node),
        ]
    if replay.transmission:
        lines += ["", describe_difference(replay.transmission, "First transmission that differs")]
    if replay.effect and (replay.difference or replay.changes):
        lines += ["", *_effect_lines(replay.effect)]
    return "\n".join(lines)


def describe_difference(difference: Difference, title: str = "First difference") -> str:
    when = "in the result" if difference.time_s is None else f"at {difference.time_s:.9g} s"
    place = [difference.node, difference.task and f"task {difference.task}"]
    if difference.hop is not None:
        place.append(f"hop {difference.hop}")
    link = f" ({difference.node} > {difference.to})" if difference.to else ""
    old, new = _value(difference.old, 7), _value(difference.new, 7)
    if old == new:
        old, new = _value(difference.old, 17), _value(difference.new, 17)
    packet = f"  packet {difference.packet}\n" if difference.packet else ""
    return (
        f"{title} {when}: {', '.join(filter(None, place)) or 'the whole run'}{link}\n"
        f"{packet}  field  {difference.field}\n"
        f"  old    {old}\n"
        f"  new    {new}{_per_cent(difference.old, difference.new)}"
    )


def _outside_advice(replay: Replay, node: str | None) -> list[str]:
    """Return the lines that say so if the node that differs was outside in the recording, and is not now."""
    if node not in replay.recorded_external or node in replay.external:
        return []
    nodes = [node] if replay.only else replay.recorded_external
    return [
        "",
        f"An outside program flew {node} in the recording, and Sat2C's own code flew it here.",
        f"To replay against that program, add: --external {shlex.quote(describe_group(nodes))} -- COMMAND",
    ]


def _effect_lines(effect: Effect) -> Iterator[str]:
    old, new = effect.old, effect.new
    yield "Effect, old -> new"
    yield f"  delivered       {old.delivered:,} of {old.tasks:,} -> {new.delivered:,} of {new.tasks:,}"
    yield f"  energy          {_shift(old.energy_j, new.energy_j, 'J')}"
    yield f"  energy per bit  {_shift(old.mean_energy_per_bit_j, new.mean_energy_per_bit_j, 'J/bit')}"
    yield f"  mean latency    {_shift(old.mean_latency_s, new.mean_latency_s, 's')}"
    if old.violations or new.violations:
        yield f"  violations      {old.violations:,} -> {new.violations:,}"
    for change in effect.tasks[:_MAX_TASKS]:
        yield f"  {change.id}: {_task_change(change)}"
    if len(effect.tasks) > _MAX_TASKS:
        yield f"  ... and {len(effect.tasks) - _MAX_TASKS:,} more tasks; --json has them all."


def _task_change(change: TaskChange) -> str:
    if change.old is None or change.new is None:
        return "only in the recording" if change.old else "only in the replay"
    return "; ".join(_task_shifts(change.old, change.new))


def _task_shifts(old: TaskFigures, new: TaskFigures) -> Iterator[str]:
    for was, now in ((old.status, new.status), (old.decision, new.decision)):
        if was != now:
            yield f"{was or 'undecided'} -> {now or 'undecided'}"
    if old.route != new.route:
        yield f"now by {' > '.join(new.route) or 'no route'}"
    yield _shift(old.energy_j, new.energy_j, "J")
    yield _shift(old.latency_s, new.latency_s, "s")


def _shift(old: float | None, new: float | None, unit: str) -> str:
    was, now = with_unit(old, unit), with_unit(new, unit)
    if was == now and old is not None and new is not None and old != new:  # too small for four digits
        return f"{was} -> {now} ({'+' if new > old else ''}{with_unit(new - old, unit)})"
    return f"{was} -> {now}{_per_cent(old, new)}"


def _per_cent(old: object, new: object) -> str:
    if not (isinstance(old, float) and isinstance(new, float) and old and old != new):
        return ""
    change = 100 * (new - old) / abs(old)
    return f" ({change:+,.0f}%)" if abs(change) >= 100 else f" ({change:+.3g}%)"


def _value(value: object, digits: int) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_value(item, digits) for item in value)}]"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "nothing" if value is None else str(value)
