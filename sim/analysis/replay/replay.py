"""Running a recording again with today's code."""

import math
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from msgspec.structs import replace

from common.errors import EmulationError, InputError
from sim.analysis.replay.effect import Figures, effect_of, figures_of, metered_difference
from sim.analysis.replay.fields import Comparer
from sim.analysis.replay.matcher import Matcher
from sim.analysis.replay.model import DEFAULT_TOLERANCE, REPLAY_FORMAT, Effect, Replay
from sim.analysis.replay.solo import exchanges_of, run_alone
from sim.analysis.replay.views import Actions, Steps
from sim.analysis.replay.wording import describe_difference
from sim.engine.interfaces import Answer, Fleet, Pending
from sim.model.mission.mission import Mission
from sim.model.results.model import Result
from sim.model.results.products import Products
from sim.runtime.emulate import Launch, emulated_fleet
from sim.runtime.recording.playback import Script, run_until
from sim.runtime.recording.reader import Recording


def compare(
    recording: Recording,
    mission: Mission,
    how: Launch,
    tolerance: float = DEFAULT_TOLERANCE,
    only: str | None = None,
    changes: Sequence[str] = (),
) -> tuple[Replay, Result | None]:
    """`changes` names the keys that were changed on purpose, which makes this a what-if.

    Also returns today's result, unless `only` one node ran.
    """
    if how.mode not in ("inproc", "processes"):
        raise InputError(f"a replay runs in the mode inproc or processes, not {how.mode!r}")
    if only is not None and how.mode != "inproc":
        raise InputError("--only runs the node in this process, so it takes no other --mode")
    comparer = Comparer(tolerance, recording.manifest.fields)
    recorded = recording.exchanges() if only is None else exchanges_of(recording, only)
    matcher: Matcher[Any] = (
        Matcher(recorded, Actions(comparer)) if changes else Matcher(recorded, Steps(comparer))
    )
    # A rounding may put the last instant of a cut recording on either side of its recorded time.
    is_whole, slack_s = recording.result_json is not None, tolerance * recording.end_s
    steps, result, effect = recording.steps, None, None
    try:
        if only is None:
            result = _run(recording, mission, how, matcher, None if is_whole else recording.end_s + slack_s)
            effect = _effect(recording, figures_of(result.to_json()), comparer, mission.scenario.allow_code)
        else:
            steps = run_alone(recording, mission, only, matcher, bool(changes))
    except EmulationError as error:
        earlier = matcher.first_so_far()
        prelude = f"\n{describe_difference(earlier)}" if earlier else ""
        raise EmulationError(f"{recording.path}: {error}{prelude}") from error
    difference = matcher.conclude(math.inf if is_whole else recording.end_s - slack_s)
    if effect and difference is None:
        if is_whole:
            difference = metered_difference(effect, comparer)
        else:  # the run finished an instant that the recording has only a part of
            effect = replace(effect, new=effect.old, tasks=[])
    replay = Replay(
        format=REPLAY_FORMAT,
        recording=str(recording.path),
        agrees=difference is None,
        cut=recording.cut,
        steps=steps,
        end_s=recording.end_s,
        tolerance=tolerance,
        only=only,
        changes=list(changes),
        difference=difference,
        effect=effect,
        earlier_release=recording.release if _order(recording.release) < _order(version("sat2c")) else None,
    )
    return replay, result


def _order(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"[0-9]{1,9}", release)[:3]]


def _run(
    recording: Recording, mission: Mission, how: Launch, matcher: Matcher[Any], until_s: float | None
) -> Result:
    with emulated_fleet(mission, how) as nodes:
        script = Script(recording.exchanges(), frozenset(mission.network.stations))
        fleet = _WithOutsideEffects(nodes, script) if recording.has_outside_effects else nodes
        return run_until(until_s, mission, fleet, [matcher], Products(mission), how.mode)


def _effect(recording: Recording, new: Figures, comparer: Comparer, allow_code: bool) -> Effect | None:
    """None for a cut recording whose own result cannot be worked out, as without the code that it names."""
    if recording.result_json is None:
        try:
            return effect_of(figures_of(recording.result(allow_code).to_json()), new, comparer)
        except (InputError, EmulationError):
            return None
    try:
        return effect_of(figures_of(recording.result_json), new, comparer)
    except ValueError as error:
        raise recording.damaged(f"its result: {error}") from None


class _WithOutsideEffects:
    """Each node's n-th answer takes as long as it did on the wall clock, and follows the same restarts."""

    def __init__(self, fleet: Fleet, script: Script) -> None:
        self._fleet = fleet
        self._script = script

    def exchange(self, node: str, step: bytes) -> Answer | Pending:
        recorded = self._script.next_of(node)
        answer = self._fleet.exchange(node, step)
        return (
            replace(answer, delay_s=recorded.delay_s) if recorded and isinstance(answer, Answer) else answer
        )

    def power_off(self, node: str) -> None:
        self._fleet.power_off(node)

    def power_on(self, node: str) -> None:
        self._fleet.power_on(node)
