"""The commands as functions. They block, start no event loop, and need no main guard."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from common.errors import ProtocolError
from sim.analysis.audit.model import Audit
from sim.analysis.replay.model import DEFAULT_TOLERANCE, Replay
from sim.analysis.routes import Routes, plan_routes
from sim.model.mission.opening import PolicyChoice, ScenarioSource, gather_overrides, open_mission
from sim.model.results.bound import Bound
from sim.model.results.model import Mode, Result
from sim.model.results.output import Output
from sim.model.scenario.overrides import collect_overrides
from sim.runtime.launch.options import TIMEOUT_S, Command, Launch, default_wait_s
from sim.runtime.outside.attachment import SharedAttachment
from sim.runtime.session import Session


def run(
    scenario: ScenarioSource,
    *,
    mode: Mode = "processes",
    policy: PolicyChoice = None,
    routing: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    timeout_s: float = TIMEOUT_S,
    external: str | Sequence[str] = (),
    listen: str | Sequence[str] = (),
    command: Command | None = None,
    products: str | os.PathLike[str] | None = None,
    record: str | os.PathLike[str] | None = None,
    compact: bool = False,
    telemetry: str | int | None = None,
    report: str | os.PathLike[str] | None = None,
    bound: bool = False,
    allow_code: bool = False,
) -> Result:
    """Emulate a scenario. `overrides` maps dotted scenario keys to values, as `--set` does."""
    session = Session(
        scenario, mode=mode, policy=policy, routing=routing, seed=seed, overrides=overrides, workers=workers,
        timeout_s=timeout_s, external=external, listen=listen, command=command,
        wait_s=default_wait_s(command), products=products, record=record, compact=compact,
        telemetry=telemetry, allow_code=allow_code,
    )  # fmt: skip
    page = None if report is None else Output(report, "report", session.guard)
    most = None
    if bound:
        from sim.analysis.bound.bound import find_bound

        most = find_bound(
            open_mission(scenario, gather_overrides(overrides, policy, routing, seed), allow_code)
        )
    with session:
        result = session.finish()
    if most:
        result = result.with_bound(most)
    if page:
        from sim.interface.report import Baselines, finished_run, render_page

        run = finished_run(session.mission, result, session.products.contents)
        page.write(render_page([run], Baselines()))
    return result


def replay(
    recording: str | os.PathLike[str],
    *,
    only: str | None = None,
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
) -> Replay:
    """Run a recording against today's code, with outside programs as the `external` nodes.

    Any policy, routing, seed or override makes it a what-if.
    """
    from sim.analysis.replay.replay import replay_file

    how = Launch.of(
        mode, external=external, listen=listen, command=command, wait_s=wait_s, timeout_s=timeout_s, keys=keys
    )
    wanted = gather_overrides(overrides, policy, routing, seed)
    with SharedAttachment(how) as outside:
        return replay_file(recording, outside, wanted, tolerance, only, allow_code)


def audit(recording: str | os.PathLike[str], *, allow_code: bool = False) -> Audit:
    """Check a recording against the physics. No agent and no meter runs."""
    from sim.analysis.audit.auditor import Auditor
    from sim.analysis.audit.stand_ins import stand_ins, was_moving
    from sim.runtime.recording.reader import Recording

    opened = Recording(recording)
    replaced = dict(stand_ins(opened.manifest.scenario))
    mission = opened.mission(opened.scenario(replaced, allow_code))
    try:
        first = next(opened.exchanges(), None)
        if replaced and first and was_moving(first.step):
            mission = replace(mission, moving=True)
        auditor = Auditor(mission, states_running_out=b'"ran_out_s":' in (opened.result_json or b""))
        for one in opened.exchanges():
            auditor.exchanged(one.decoded())
    except ProtocolError as error:
        raise opened.damaged(f"a step: {error}") from None
    return auditor.conclude(opened.stored_result(), str(opened.path), opened.cut)


def bound(
    scenario: ScenarioSource,
    *,
    policy: PolicyChoice = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    allow_code: bool = False,
) -> Bound:
    """Find the most value that any planner could deliver on time, and what limits it."""
    from sim.analysis.bound.bound import find_bound

    return find_bound(open_mission(scenario, gather_overrides(overrides, policy, None, seed), allow_code))


def plan(
    scenario: ScenarioSource,
    *,
    routing: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    allow_code: bool = False,
) -> Routes:
    """Route a scenario's tasks, without agents."""
    return plan_routes(open_mission(scenario, collect_overrides(overrides, None, routing, seed), allow_code))
