"""A task that asks for a route under another's id."""

import pytest
from msgspec.structs import replace

from common.protocol.messages import Note
from common.protocol.packets import Receipt, Release, RouteRequest
from ground.planning.planner import Planner
from tests.ground.planning.console import planner_for


@pytest.mark.parametrize("routing", ["exact", "contact"])
@pytest.mark.parametrize("first_is", ["under way", "down", "down before a restart"])
def test_it_is_an_error_and_gets_neither_a_route_nor_a_release(routing, first_is, monkeypatch):
    monkeypatch.setattr(Planner.__init__, "__defaults__", (True,))  # it stores finished tasks
    console = planner_for({"A-GS": 900, "B-GS": 900}, routing=routing)
    console.announce("A", "T0")
    console.acknowledge_all()
    if first_is != "under way":
        console.deliver("T0")
    if first_is == "down before a restart":
        console.restart()
    console.give("B", RouteRequest(replace(console.tasks["T0"], source="B"), console.status("B")))
    assert console.said(Release, "B") == console.plans("B") == []
    assert console.said(Note) == [
        Note("clash", "B has reused the id 'T0', which belongs to another task of A", "T0")
    ]
    if first_is != "under way":
        console.request("B", "T0")
        assert console.said(Release, "B") == [Release("T0")]


@pytest.mark.parametrize("routing", ["exact", "contact"])
def test_the_receipt_of_another_task_is_an_error_and_releases_no_satellite(routing):
    console = planner_for({"A-GS": 900, "B-GS": 900}, routing=routing)
    console.announce("A", "T0")
    console.give("GS", Receipt("T0", replace(console.tasks["T0"], source="B")))
    console.request("A", "T0")
    assert console.said(Release, "A") == [] and console.said(Release, "GS") == [Release("T0")]
    assert [note.kind for note in console.said(Note)] == ["clash"]
    console.give("GS", Receipt("T0", console.tasks["T0"]))
    console.request("A", "T0")
    assert Release("T0") in console.said(Release, "A")
