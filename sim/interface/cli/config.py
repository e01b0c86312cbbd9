from typing import Annotated

import typer

from sim.interface.cli.options import AllowCode, Assignments, Policies, ScenarioName, overrides_from


def config(
    scenario: ScenarioName,
    satellite: Annotated[str, typer.Argument(metavar="SATELLITE", help="One of its satellites.")],
    policy: Policies = None,
    assignments: Assignments = None,
    allow_code: AllowCode = False,
) -> None:
    """Print a satellite's configuration, for an agent that flies without the harness."""
    from sim.model.mission.opening import open_mission
    from sim.runtime.onboard import configuration_json

    mission = open_mission(scenario, overrides_from(assignments, policy), allow_code)
    print(configuration_json(mission, satellite))
