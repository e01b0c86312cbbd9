"""One campaign: a scenario with faults drawn from a seed, run and checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from common.errors import EmulationError
from common.limits import CHUNK_BYTES
from sim.analysis.audit.auditor import Auditor
from sim.analysis.stress.aim import aimed_faults
from sim.analysis.stress.document import spelt_out
from sim.analysis.stress.invariants import Evidence, check_all
from sim.analysis.stress.livelock import LivelockError, LivelockWatch
from sim.analysis.stress.mix import Draft, draw_mix
from sim.analysis.stress.monitor import Finding, WireMonitor
from sim.analysis.stress.outside_agent import OutsideAgent
from sim.analysis.stress.outside_monitor import OutsideMonitor
from sim.analysis.stress.stated import kept_as_stated
from sim.engine.interfaces import Fleet, Observer
from sim.engine.world import World
from sim.model.mission.draws import stream
from sim.model.mission.mission import Mission
from sim.model.mission.resolve import resolve_mission
from sim.model.results.model import Result
from sim.model.scenario.load import Files, Scenario, build_scenario
from sim.model.scenario.types import as_plain
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet
from sim.runtime.launch.options import Launch
from sim.runtime.outside.attachment import GoneError
from sim.runtime.session import Session

Mix = Literal["full", "small"]

MAX_DRAWN_FAULTS = 10
_IN_THIS_PROCESS = Launch("inproc")
_REPEAT_EVERY = 20
_PROBE_EVERY = 8
# Checking the ledgers of every satellite that had no job would double the time that the audit takes.
_AUDITED_IDLE_SATELLITES = 3
PROBE_FILE = "stress-probe.txt"
# Three chunks, each different, and quick to compress.
_PROBE = b"".join(bytes([letter]) * (CHUNK_BYTES - 100) for letter in b"abc")


@dataclass(frozen=True)
class Subject:
    """The scenario under stress, as plain data that can go to another process or host.

    `kept` names the rows of the mix that are not drawn. With an `outside` agent, it stays in this process.
    """

    label: str
    document: dict[str, Any]
    files: dict[str, bytes]
    allow_code: bool
    recovery_s: float
    mix: Mix
    kept: list[str]
    outside: OutsideAgent | None = None

    @classmethod
    def of(cls, mission: Mission, recovery_s: float, mix: Mix = "full") -> "Subject":
        scenario = mission.scenario
        document = scenario.document()
        document.pop("expect", None)  # it speaks of the scenario's own seed and faults
        kept = kept_as_stated(mission) if mix == "full" else []
        return cls(
            scenario.label, document, scenario.files.contents, mission.runs_user_code, recovery_s, mix, kept
        )

    def scenario(self, document: dict[str, Any]) -> Scenario:
        files = Files(None, {PROBE_FILE: _PROBE} | self.files)
        return build_scenario(self.label, document, files, allow_code=self.allow_code)

    def mission(self, document: dict[str, Any]) -> Mission:
        """Resolve a campaign's scenario, with the features that any outside agent has declared."""
        mission = resolve_mission(self.scenario(document))
        return (
            mission.with_declared(self.outside.node, self.outside.hello.features) if self.outside else mission
        )

    def fleet_with(self, inside: Fleet) -> Fleet:
        """Return the fleet for one run: the emulated nodes, and any outside agent."""
        return self.outside.join(inside) if self.outside else inside


@dataclass
class Verdict:
    """What one campaign showed. `faults` has each fault's kind, and whether it touched a task."""

    run: int
    findings: list[Finding]
    repeated: bool = False
    faults: list[tuple[str, bool]] = field(default_factory=list)
    statuses: dict[str, int] = field(default_factory=dict)


def draw_campaign(subject: Subject, seed: int, run: int) -> dict[str, Any]:
    """Return a campaign's scenario. It depends only on the seed and its number, not on cores or order."""
    draws, document = stream(seed, f"campaign {run}"), dict(subject.document)
    document["seed"] = draws.getrandbits(48)
    document.setdefault("random_faults", {"count": draws.randint(1, MAX_DRAWN_FAULTS)})
    if run % _PROBE_EVERY == 1 and "file" not in document["traffic"]:
        # Without real bytes on the links, the payload check could not fail.
        document["traffic"] = document["traffic"] | {"file": PROBE_FILE, "processor": "compress"}
    return document if subject.mix == "small" else _widened(subject, document, run)


def _widened(subject: Subject, small: dict[str, Any], run: int) -> dict[str, Any]:
    """Add the full mix to a campaign. A scenario's own `[random_faults]` are drawn as in any run of it."""
    wanted = small.pop("random_faults")
    if run % _PROBE_EVERY == 1:
        if "sizes" in subject.kept:
            small["traffic"] = subject.document["traffic"]
        else:  # a task without a size takes the file
            small["tasks"] = [{k: v for k, v in task.items() if k != "size_bits"} for task in small["tasks"]]
    mission = resolve_mission(subject.scenario(small))
    draft = Draft(spelt_out(mission), mission)
    draw_mix(draft, subject.kept)
    if "random_faults" in subject.document:
        return draft.document | {"random_faults": wanted}
    try:
        rehearsal = rehearse(subject, draft.document)
    except EmulationError:  # it needs no fault to fail
        return draft.document | {"random_faults": wanted}
    faults = aimed_faults(
        stream(small["seed"], "aim"), rehearsal, mission.network.stations[0], wanted["count"]
    )
    return draft.document | {"faults": draft.document["faults"] + as_plain(faults)}


def rehearse(subject: Subject, document: dict[str, Any]) -> Result:
    """Run a campaign before its faults are drawn, with our own agent in any outside agent's place."""
    mission = replace(subject.mission(document), waiting=True)  # as the faults will make it
    return _emulate(mission, _inside_fleet(mission))


def run_campaign(subject: Subject, document: dict[str, Any], run: int = 0) -> Verdict:
    """Run a campaign, and check every invariant. Raise GoneError if the outside agent cannot fly it."""
    verdict = Verdict(run, [])
    try:
        _judge(subject, document, verdict)
    except GoneError:
        raise
    except EmulationError as error:
        verdict.findings.append(Finding("crash", str(error)))
    return verdict


def _judge(subject: Subject, document: dict[str, Any], verdict: Verdict) -> None:
    """Fill in the verdict on a campaign, and now and then run it again to compare the digests."""
    mission, outside = subject.mission(document), subject.outside
    inside = _inside_fleet(mission)
    monitor: WireMonitor
    if outside:
        monitor = OutsideMonitor(mission, inside.storage, outside.node, outside.hello)
    else:
        monitor = WireMonitor(mission, inside.storage)
    auditor = Auditor(mission, _AUDITED_IDLE_SATELLITES)
    try:
        result = _emulate(mission, subject.fleet_with(inside), [monitor, auditor], monitor.watch)
    except LivelockError as error:
        verdict.findings = monitor.review([Finding("livelock", str(error))])
        return
    evidence = Evidence(mission, result, monitor, auditor.conclude(result), subject.recovery_s)
    verdict.findings = monitor.review(check_all(evidence))
    verdict.faults = [(fault.kind, bool(fault.tasks)) for fault in result.faults]
    verdict.statuses = {str(status): count for status, count in result.summary.statuses.items()}
    if verdict.run % _REPEAT_EVERY == 0:
        verdict.repeated = True
        again = subject.mission(document)
        if _emulate(again, subject.fleet_with(_inside_fleet(again))).digest != result.digest:
            verdict.findings.append(Finding("repeatable", "a second run gave another digest"))


def _inside_fleet(mission: Mission) -> LocalFleet:
    return LocalFleet(core_factories(mission.runs_user_code))


def _emulate(
    mission: Mission,
    fleet: Fleet,
    observers: Sequence[Observer] = (),
    show_world: Callable[[World], None] = lambda _: None,
) -> Result:
    watch = LivelockWatch(mission)
    with Session.of(mission, _IN_THIS_PROCESS, [*observers, watch], fleet=fleet, pace=watch.pace) as session:
        show_world(session.world)
        return session.finish()
