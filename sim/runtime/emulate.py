"""One whole run of a mission, in any mode."""

from collections.abc import Sequence
from pathlib import Path

from sim.engine.interfaces import Observer
from sim.model.mission.mission import Mission
from sim.model.results.model import Result
from sim.model.results.products import Products
from sim.runtime.launch.options import Launch
from sim.runtime.session import Session

__all__ = ["Launch", "emulate"]


def emulate(
    mission: Mission,
    how: Launch,
    observers: Sequence[Observer] = (),
    products: Products | None = None,
    recording: Path | None = None,
    compact: bool = False,
    telemetry: str | int | None = None,
) -> Result:
    session = Session.of(
        mission, how, observers, products=products, recording=recording, compact=compact, telemetry=telemetry
    )
    with session:
        return session.finish()
