import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from common import logs
from sim.interface.cli.junit import Case, junit_xml
from sim.interface.cli.options import Insecure, Json, Keys, LogFormat, LogLevel

if TYPE_CHECKING:
    from sim.analysis.conformance.trial import Finding

_WAIT_FOR_COMMAND_S = 5.0
# One flaw often fails many requirements. JSON and JUnit have the exchange of each.
_EXCHANGES_SHOWN = 3


def conform(
    command: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[-- COMMAND...]",
            help="Starts the agent; {endpoint}, {device} and {id} are filled in. Else, wait for a device.",
        ),
    ] = None,
    node: Annotated[str, typer.Option("--id", metavar="ID", help="The agent's name.")] = "S0",
    listen: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Where it attaches; by default a loopback port.")
    ] = None,
    wait: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long to wait for its hello: 5, or 120 for a device."),
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for an answer.")] = 3.0,
    keys: Keys = None,
    insecure: Insecure = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Draws the numbers of every case.")] = 0,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML here.")] = None,
    as_json: Json = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Put an agent through the protocol's numbered requirements."""
    from collections import Counter

    import msgspec

    from sim.analysis.conformance.trial import check_name, examine, report
    from sim.model.results.output import Output
    from sim.runtime.launch.options import Launch
    from sim.runtime.outside.attachment import attached

    logs.configure(log_level, log_format)
    if wait is None and command:
        wait = _WAIT_FOR_COMMAND_S
    how = Launch.of(
        "inproc", external=[node], listen=listen or (), command=command, wait_s=wait, timeout_s=timeout,
        keys=keys, insecure=insecure,
    )  # fmt: skip
    check_name(node)
    junit_file = junit and Output(junit, "JUnit file")
    findings, cases = [], []
    with attached([[node]], how) as attachment:
        began_s = time.monotonic()
        for finding in examine(attachment, seed):
            findings.append(finding)
            cases.append(_case(finding, time.monotonic() - began_s))
            began_s = time.monotonic()
            if not as_json:
                verdict = f"{finding.id:<4} {finding.verdict.upper()}  {finding.title:<20}"
                print(verdict, _line(finding.evidence), flush=True)
    if junit_file:
        junit_file.write(junit_xml("sat2c conform", cases))
    outcome = report(findings, seed)
    if as_json:
        print(msgspec.json.encode(outcome).decode())
    else:
        for finding in [finding for finding in findings if finding.exchange][:_EXCHANGES_SHOWN]:
            print(f"\nThe exchange that fails {finding.id}, with --seed {seed}:")
            print("\n".join(f"  {_line(message)}" for message in finding.exchange))
        count = Counter(finding.verdict for finding in findings)
        print(f"\n{count['pass']} passed, {count['fail']} failed, {count['skip']} skipped.")
    raise typer.Exit(0 if outcome.passed else 1)


def _line(text: str) -> str:
    return logs.printable(text).replace("\n", "\\n")


def _case(finding: "Finding", time_s: float) -> Case:
    text = "\n".join([finding.evidence, *finding.exchange])
    return Case(
        f"{finding.id} {finding.title}",
        int(finding.verdict == "fail"),
        text,
        time_s,
        finding.verdict == "skip",
    )
