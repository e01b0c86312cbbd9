from pathlib import Path
from typing import Annotated, Literal

import typer

from common import logs
from sim.interface.cli.options import (
    AllowCode,
    Assignments,
    LogFormat,
    LogLevel,
    ScenarioName,
    Seed,
    overrides_from,
)

Form = Literal["ion", "hdtn", "csv"]
_FORMS: dict[str, Form] = {".ionrc": "ion", ".rc": "ion", ".json": "hdtn"}


def contacts(
    scenario: ScenarioName,
    form: Annotated[
        Form | None,
        typer.Option(
            "--format",
            help="Commands for ION's ionadmin, HDTN's JSON, or a table. "
            "By default ion if --out ends in .ionrc or .rc, hdtn if in .json, and otherwise csv.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write them here, not to the screen.")
    ] = None,
    whole_passes: Annotated[
        bool, typer.Option("--whole-passes", help="Write one contact a pass, at its mean rate.")
    ] = False,
    seed: Seed = None,
    assignments: Assignments = None,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Write the contacts over duration_s, as a contact plan."""
    from sim.model.mission.opening import open_mission
    from sim.model.results.contacts import planned_contacts, write_plan
    from sim.model.results.guard import OverwriteGuard, inputs_of
    from sim.model.results.output import Output

    logs.configure(log_level, log_format)
    mission = open_mission(scenario, overrides_from(assignments, seed=seed), allow_code)
    output = out and Output(out, "contact plan", OverwriteGuard(inputs_of(mission)))
    form = form or _FORMS.get(out.suffix.lower() if out else "", "csv")
    plan = write_plan(planned_contacts(mission), mission.network, form, whole_passes)
    if output:
        output.write(plan)
    else:
        print(plan.decode(), end="")
