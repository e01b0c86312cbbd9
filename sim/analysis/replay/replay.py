"""Running a recording again with today's code."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from msgspec.structs import replace

from common.errors import EmulationError, InputError
from sim.analysis.replay.effect import Figures, effect_of, figures_of, metered_difference
from sim.analysis.replay.fields import Comparer
from sim.analysis.replay.matcher import Matcher
from sim.analysis.replay.model import DEFAULT_TOLERANCE, REPLAY_FORMAT, Effect, Replay
from sim.analysis.replay.solo import check_alone, exchanges_of, run_alone
from sim.analysis.replay.views import Actions, Steps, Transmissions, View
from sim.analysis.replay.wording import describe_difference
from sim.engine.interfaces import Answer, Fleet, Observer, Pending
from sim.model.mission.mission import Mission
from sim.model.results.model import Result
from sim.model.results.products import Products
from sim.runtime.launch.options import Launch
from sim.runtime.launch.start import started_nodes
from sim.runtime.outside.attach import outside_nodes
from sim.runtime.outside.attachment import Attachment, SharedAttachment
from sim.runtime.recording.playback import RecordedTurns, run_until
from sim.runtime.recording.reader import Recording


def replay_file(
    path: str | os.PathLike[str],
    outside: SharedAttachment,
    overrides: Mapping[str, Any],
    tolerance: float,
    only: str | None,
    allow_code: bool,
) -> Replay:
    """Replay a recording of its own scenario. Overrides that change the scenario make it a what-if."""
    recording = Recording(path)
    scenario = recording.scenario(overrides, allow_code)
    # Naming the recording's own policy again only allows its code: every step is still compared.
    is_changed = bool(overrides) and scenario.document() != recording.scenario().document()
    changes = list(overrides) if is_changed else []
    return compare(recording, recording.mission(scenario), outside, tolerance, only, changes)[0]


def compare(
    recording: Recording,
    mission: Mission,
    outside: SharedAttachment,
    tolerance: float = DEFAULT_TOLERANCE,
    only: str | None = None,
    changes: Sequence[str] = (),
) -> tuple[Replay, Result | None]:
    """Run a mission beside a recording. Return the comparison, and today's result unless `only` one node ran.

    `changes` names the keys that were changed on purpose, which makes this a what-if.
    """
    how = outside.how
    external = outside_nodes(how.external, mission.network)
    _check_choices(how, only, external)
    if only is not None:
        check_alone(recording, mission, only)
    comparer = Comparer(tolerance, recording.manifest.fields)
    view: View[Any] = Actions(comparer) if changes else Steps(comparer)
    matcher = Matcher(recording.exchanges() if only is None else exchanges_of(recording, [only]), view)
    # An outside agent's slip in power may first show in a report, which names no hop.
    hops = Matcher(exchanges_of(recording, external), Transmissions(comparer, external))
    observers: list[Observer] = [matcher, hops] if external else [matcher]
    # A rounding may put the last instant of a cut recording on either side of its recorded time.
    is_whole, slack_s = recording.result_json is not None, tolerance * recording.end_s
    steps, result, effect = recording.steps, None, None
    attachment = outside.for_mission(mission)
    try:
        if only is None:
            until_s = None if is_whole else recording.end_s + slack_s
            result = _run(recording, mission, how, attachment, observers, until_s)
            effect = _effect(recording, figures_of(result.to_json()), comparer, mission.scenario.allow_code)
        else:
            steps = run_alone(recording, mission, only, attachment, observers, bool(changes))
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
    is_earlier = _order(recording.release) < _order(version("sat2c"))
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
        earlier_release=recording.release if is_earlier else None,
        external=external,
        recorded_external=recording.external(),
        idle_external=[node for node in external if node not in recording.stepped],
        redeclared=_redeclared(recording, mission, attachment) if attachment else [],
        transmission=hops.first_so_far() if difference and difference.hop is None else None,
    )
    return replay, result


def _check_choices(how: Launch, only: str | None, external: list[str]) -> None:
    if how.mode not in ("inproc", "processes"):
        raise InputError(f"a replay runs in the mode inproc or processes, not {how.mode!r}")
    if only is not None and how.mode != "inproc":
        raise InputError("--only runs the node in this process, so it takes no other --mode")
    if only is not None and external not in ([], [only]):
        raise InputError(f"with --only {only} no other node runs, so --external can name only {only}")


def _redeclared(recording: Recording, mission: Mission, attachment: Attachment) -> list[str]:
    """Return the outside agents whose features are not those that their node had in the recording."""
    then, now = recording.declared(), attachment.declared_in(mission).declared
    return [node for node in attachment.nodes if then.get(node) != now.get(node)]


def _order(release: str) -> list[int]:
    """Return a release's version as numbers that compare."""
    return [int(number) for number in re.findall(r"[0-9]{1,9}", release)[:3]]


def _run(
    recording: Recording,
    mission: Mission,
    how: Launch,
    attachment: Attachment | None,
    observers: Sequence[Observer],
    until_s: float | None,
) -> Result:
    with started_nodes(mission, how, attachment) as nodes:
        fleet = nodes.fleet
        if recording.has_outside_effects:
            turns = RecordedTurns(recording.exchanges(), frozenset(mission.network.stations))
            fleet = _WithOutsideEffects(fleet, turns)
        return run_until(until_s, nodes.mission, fleet, observers, Products(mission), how.mode)


def _effect(recording: Recording, new: Figures, comparer: Comparer, allow_code: bool) -> Effect | None:
    """Return how today's figures differ from the recording's.

    Return None for a cut recording whose own result cannot be worked out, as without the code that it names.
    """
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
    """A fleet in which each answer takes as long as its recorded one did, after the same restarts."""

    def __init__(self, fleet: Fleet, turns: RecordedTurns) -> None:
        self._fleet = fleet
        self._turns = turns

    def exchange(self, node: str, step: bytes) -> Answer | Pending:
        recorded = self._turns.next_of(node)
        answer = self._fleet.exchange(node, step)
        if recorded and isinstance(answer, Answer):
            return replace(answer, delay_s=recorded.delay_s)
        return answer

    def power_off(self, node: str) -> None:
        self._fleet.power_off(node)

    def power_on(self, node: str) -> None:
        self._fleet.power_on(node)
