"""One campaign: a scenario with faults drawn from a seed, run and checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from common.errors import EmulationError
from common.limits import CHUNK_BYTES
from sim.analysis.audit.auditor import Auditor
from sim.analysis.stress.aim import aimed_faults
from sim.analysis.stress.guest import Guest
from sim.analysis.stress.guest_monitor import GuestMonitor
from sim.analysis.stress.invariants import Evidence, check_all
from sim.analysis.stress.livelock import LivelockError, LivelockWatch
from sim.analysis.stress.mix import Draft, draw_mix, kept_as_stated, spelt_out
from sim.analysis.stress.monitor import Finding, WireMonitor
from sim.engine.accounting.outcome import conclude
from sim.engine.harness import Harness
from sim.engine.interfaces import Fleet, Observer
from sim.engine.world import World
from sim.model.mission.draws import stream
from sim.model.mission.mission import Mission
from sim.model.mission.resolve import resolve_mission
from sim.model.results.model import Result
from sim.model.results.products import Products
from sim.model.scenario.load import Files, Scenario, build_scenario
from sim.model.scenario.types import as_plain
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet

Mix = Literal["full", "small"]

MAX_DRAWN_FAULTS = 10
_REPEAT_EVERY = 20
_PROBE_EVERY = 8
# Checking the ledgers of every satellite that had no job would double the time that the audit takes.
_AUDITED_IDLE_SATELLITES = 3
PROBE_FILE = "stress-probe.txt"
# Three chunks, each different, and quick to compress.
_PROBE = b"".join(bytes([letter]) * (CHUNK_BYTES - 100) for letter in b"abc")


@dataclass(frozen=True)
class Subject:
    """A scenario as plain data, which can go to another process or host. It forgoes the `kept` draws.

    With a `guest`, which is an outside agent, it stays in this process.
    """

    label: str
    document: dict[str, Any]
    files: dict[str, bytes]
    allow_code: bool
    recovery_s: float
    mix: Mix
    kept: list[str]
    guest: Guest | None = None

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
        return mission.with_declared(self.guest.node, self.guest.hello.features) if self.guest else mission


@dataclass
class Verdict:
    """`faults` has each fault's kind, and whether it touched a task."""

    run: int
    findings: list[Finding]
    repeated: bool = False
    faults: list[tuple[str, bool]] = field(default_factory=list)
    statuses: dict[str, int] = field(default_factory=dict)


def draw_campaign(subject: Subject, seed: int, run: int) -> dict[str, Any]:
    """A run depends on the seed and its own number only, so neither cores nor order change it."""
    draws, document = stream(seed, f"campaign {run}"), dict(subject.document)
    document["seed"] = draws.getrandbits(48)
    document.setdefault("random_faults", {"count": draws.randint(1, MAX_DRAWN_FAULTS)})
    if run % _PROBE_EVERY == 1 and "file" not in document["traffic"]:
        # Without real bytes on the links, the payload check could not fail.
        document["traffic"] = document["traffic"] | {"file": PROBE_FILE, "processor": "compress"}
    return document if subject.mix == "small" else _widened(subject, document, run)


def _widened(subject: Subject, small: dict[str, Any], run: int) -> dict[str, Any]:
    """The full mix. A scenario's own `[random_faults]` are drawn as in any run of it."""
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
    """With our own agent in any guest's place."""
    mission = replace(subject.mission(document), waiting=True)  # as the faults will make it
    return _emulate(mission, _fleet(mission))


def run_campaign(subject: Subject, document: dict[str, Any], run: int = 0) -> Verdict:
    mission = subject.mission(document)
    inside, guest = _fleet(mission), subject.guest
    fleet = guest.join(inside) if guest else inside
    monitor = GuestMonitor(mission, guest.node, guest.hello) if guest else WireMonitor(mission)
    monitor.storage, auditor = inside.storage, Auditor(mission, _AUDITED_IDLE_SATELLITES)
    try:
        result = _emulate(mission, fleet, [monitor, auditor], monitor.watch)
    except LivelockError as error:
        return Verdict(run, monitor.review([Finding("livelock", str(error))]))
    except EmulationError as error:
        return Verdict(run, [Finding("crash", str(error))])
    evidence = Evidence(mission, result, monitor, auditor.conclude(result), subject.recovery_s)
    verdict = Verdict(run, monitor.review(check_all(evidence)))
    verdict.faults = [(fault.kind, bool(fault.tasks)) for fault in result.faults]
    verdict.statuses = {str(status): count for status, count in result.summary.statuses.items()}
    if run % _REPEAT_EVERY == 0:
        verdict.repeated = True
        again = subject.mission(document)
        if _emulate(again, guest.join(_fleet(again)) if guest else _fleet(again)).digest != result.digest:
            verdict.findings.append(Finding("repeatable", "a second run gave another digest"))
    return verdict


def _fleet(mission: Mission) -> LocalFleet:
    return LocalFleet(core_factories(mission.runs_user_code))


def _emulate(
    mission: Mission,
    fleet: Fleet,
    observers: Sequence[Observer] = (),
    show_world: Callable[[World], None] = lambda _: None,
) -> Result:
    products, watch = Products(mission), LivelockWatch(mission)
    harness = Harness(mission, fleet, [*observers, watch], products.keep)
    show_world(harness.world)
    harness.run(watch.pace)
    return conclude(harness.world, products.described, "inproc", LocalFleet.processes)
