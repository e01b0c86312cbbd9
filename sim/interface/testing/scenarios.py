"""What the fixtures that run a scenario do."""

import os
import re
from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

import pytest

from common.errors import InputError
from common.logs import printable
from sim.analysis.replay.model import DEFAULT_TOLERANCE
from sim.analysis.replay.replay import compare
from sim.analysis.replay.wording import describe_failed_checks, describe_replay
from sim.interface import api
from sim.model.mission.mission import Mission
from sim.model.mission.opening import PolicyChoice, ScenarioSource, gather_overrides, open_mission
from sim.model.results.model import Result
from sim.runtime.launch.options import TIMEOUT_S, Command, Launch, command_words
from sim.runtime.outside.attachment import SharedAttachment
from sim.runtime.recording.reader import Recording
from sim.runtime.session import Session

_MAX_STEM_CHARS = 100


def run_scenario(folder: Path, scenario: ScenarioSource, **options: Any) -> Result:
    options.setdefault("mode", "inproc")
    options["command"] = _command_beside(folder, options.get("command"))
    return _expected(api.run(_beside(folder, scenario), **options))


class Baselines:
    """One test's recordings, which by default lie in `recordings/MODULE/` beside it."""

    def __init__(self, module: Path, test: str, update: bool) -> None:
        self._module = module
        self._test = test
        self._update = update
        self._named = 0

    def compare(
        self,
        scenario: ScenarioSource,
        recording: str | os.PathLike[str] | None = None,
        *,
        mode: Literal["inproc", "processes"] = "inproc",
        policy: PolicyChoice = None,
        routing: str | None = None,
        seed: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        external: str | Sequence[str] = (),
        listen: str | Sequence[str] = (),
        command: Command | None = None,
        wait_s: float | None = None,
        timeout_s: float = TIMEOUT_S,
        keys: str | os.PathLike[str] | None = None,
        allow_code: bool = False,
    ) -> Result:
        """Run a scenario and hold it to its recording. An edit to the scenario shows as a difference too."""
        folder = self._module.parent
        how = Launch.of(
            mode, external=external, listen=listen, command=_command_beside(folder, command), wait_s=wait_s,
            timeout_s=timeout_s, keys=None if keys is None else folder / keys,
        )  # fmt: skip
        path = self._next_path() if recording is None else folder / recording
        wanted = gather_overrides(overrides, policy, routing, seed)
        mission = open_mission(_beside(folder, scenario), wanted, allow_code)
        with SharedAttachment(how) as outside:
            # A command that cannot start is an error, and no reason to record anew.
            attachment = outside.for_mission(mission)
            try:
                return _expected(_hold_to(path, mission, outside, tolerance))
            except InputError as error:
                complaint = str(error)
            if not self._update:
                advice = "If today's behaviour is right, record it with: pytest --sat2c-update"
                pytest.fail(printable(f"{complaint}\n\n{advice}"), pytrace=False)
            with Session.of(mission, how, recording=path, attachment=attachment) as session:
                result = session.finish()
        return _expected(result)

    def _next_path(self) -> Path:
        """Return the test's next file. A name that is no plain word gets its hash, so that no two collide."""
        self._named += 1
        stem = re.sub(r"[^A-Za-z0-9_]+", "-", self._test).strip("-")[:_MAX_STEM_CHARS]
        if stem != self._test:
            stem += "-" + sha256(self._test.encode()).hexdigest()[:8]
        number = f".{self._named}" if self._named > 1 else ""
        return self._module.parent / "recordings" / self._module.stem / f"{stem}{number}.mcap"


def _hold_to(path: Path, mission: Mission, outside: SharedAttachment, tolerance: float) -> Result:
    """Return today's result. Raise InputError unless the recording is there, is whole, and agrees."""
    if not path.exists():
        raise InputError(f"{path}: there is no such recording yet")
    replay, result = compare(Recording(path), mission, outside, tolerance)
    if result is None or replay.cut or not replay.agrees:
        raise InputError(describe_replay(replay))
    return result


def _beside(folder: Path, scenario: ScenarioSource) -> ScenarioSource:
    """Return a scenario whose relative path counts from the test's folder, wherever pytest was started."""
    if isinstance(scenario, Mapping) or not (folder / scenario).is_file():
        return scenario
    try:  # relative where it can be, since a recording keeps the label
        return (folder / scenario).relative_to(Path.cwd())
    except ValueError:
        return folder / scenario


def _command_beside(folder: Path, command: Command | None) -> list[str]:
    """Return a command's words, with the full path of each that names a file in the test's folder."""
    return [str(folder / word) if os.path.isfile(folder / word) else word for word in command_words(command)]  # noqa: PTH113


def _expected(result: Result) -> Result:
    if not result.passed:
        pytest.fail(printable(f"{result.scenario}:\n{describe_failed_checks(result)}"), pytrace=False)
    return result
