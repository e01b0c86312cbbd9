"""One agent's passage through the requirements."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

from msgspec import Struct

from common.errors import EmulationError, InputError
from common.limits import MAX_NAME_CHARS
from common.protocol.packets import PLANNER
from sim.analysis.conformance import transcript
from sim.analysis.conformance.agent_on_trial import AgentOnTrial
from sim.analysis.conformance.catalogue import ORDER, REQUIREMENTS
from sim.analysis.conformance.script import PEERS, ConformanceScript
from sim.analysis.conformance.verdicts import NotApplicableError, UnmetError
from sim.runtime.outside.attachment import Attachment

REPORT_FORMAT = 1


class Finding(Struct, frozen=True):
    """The verdict on one requirement. A failure's `exchange` is that of its case, from the boot on."""

    id: str
    title: str
    verdict: Literal["pass", "fail", "skip"]
    evidence: str
    exchange: list[str] = []


class Report(Struct, frozen=True):
    format: int
    passed: bool
    requirements: list[Finding]
    seed: int


def examine(attachment: Attachment, seed: int) -> Iterator[Finding]:
    """Judge each requirement in turn. Once the agent has fallen silent or ended, the rest are skipped."""
    (node,) = attachment.nodes
    script, lost_at = None, ""
    for number in ORDER:
        name, title = f"R{number}", REQUIREMENTS[number].title
        if lost_at:
            yield Finding(name, title, "skip", f"no answer since {lost_at}")
            continue
        try:
            if script is None:
                agent = AgentOnTrial(attachment.hello_of(node), partial(attachment.ask, node))
                script = ConformanceScript(agent, node, attachment)
            yield judge(script, number, seed)
        except EmulationError as error:
            lost_at = name
            yield _failure(script, number, error) if script else Finding(name, title, "fail", str(error))


def judge(script: ConformanceScript, number: int, seed: int) -> Finding:
    title, check = REQUIREMENTS[number]
    script.prepare(f"{seed}/{number}")
    try:
        return Finding(f"R{number}", title, "pass", check(script))
    except NotApplicableError as reason:
        return Finding(f"R{number}", title, "skip", str(reason))
    except UnmetError as error:
        return _failure(script, number, error)


def report(findings: list[Finding], seed: int) -> Report:
    passed = all(finding.verdict != "fail" for finding in findings)
    return Report(REPORT_FORMAT, passed, sorted(findings, key=lambda finding: int(finding.id[1:])), seed)


def check_name(node: str) -> None:
    if not 0 < len(node) <= MAX_NAME_CHARS:
        raise InputError(f"--id must be a name of 1 to {MAX_NAME_CHARS} characters")
    if node == PLANNER or node.split("-")[0] in PEERS:
        raise InputError(f"--id {node!r} is the name of one of the agent's peers in these tests")


def _failure(script: ConformanceScript, number: int, error: Exception) -> Finding:
    evidence = f"{script.case}: {error}" if script.case else str(error)
    exchange = transcript.lines(script.agent.exchanged)
    return Finding(f"R{number}", REQUIREMENTS[number].title, "fail", evidence, exchange)
