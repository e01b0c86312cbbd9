"""Which satellites a replan covers."""

import pytest

from ground.planning.contact.scarcity.scope import Scope
from tests.ground.planning.contact.rig import Rig, scene

LINKS = ("A-B", "B-GS", "C-D", "D-GS", "C-E")


@pytest.mark.parametrize(
    ("satellites", "processing", "involved", "closed"),
    [(24, "anywhere", "ABC", 0), (25, "source", "ABCD", 21), (25, "anywhere", "ABCDE", 20)],
)
def test_a_large_fleet_is_cut_down_to_holders_relays_and_helpers(satellites, processing, involved, closed):
    rig = Rig(*LINKS, *(f"S{number}-GS" for number in range(satellites - 5)), processing=processing)
    booked, waiting = rig.book(scene("Booked"), "raw"), rig.hold(scene(source="C"))
    scope = Scope(rig.network, rig.schedules, rig.helpers)
    assert scope.involved([booked, waiting], [waiting], rig.free) == set(involved)
    assert len(scope.among(rig.free, set(involved)).closed) == closed
