"""Which of the tables under `[satellites]` apply to each satellite."""

from fnmatch import fnmatchcase

from msgspec.structs import asdict, replace

from ground.network.base import Network
from sim.model.mission.tasks import require_satellite
from sim.model.scenario.load import Scenario
from sim.model.scenario.settings import Satellite


def resolve_departures(scenario: Scenario, network: Network) -> dict[str, Satellite]:
    """Return the keys in which each satellite departs from the fleet's settings.

    A table's name with `*` or `?` is a pattern. A satellite's own table wins, and then the last pattern.
    """
    tables, departures = scenario.settings.satellites, dict[str, Satellite]()
    for name in sorted(tables, key=network.index.__contains__):
        if name in network.index or not {"*", "?"} & set(name):
            require_satellite(scenario, network, ("satellites", name), name)
            matches = [name]
        else:
            pattern = name.replace("[", "[[]")  # a bracket stands for itself
            matches = [one for one in network.satellites if fnmatchcase(one, pattern)]
        if not matches:
            cause = f"matches no satellite; the first is {network.satellites[0]!r}"
            raise scenario.error(("satellites", name), cause)
        given = {key: value for key, value in asdict(tables[name]).items() if value is not None}
        departures |= {one: replace(departures.get(one, Satellite()), **given) for one in matches}
    return departures
