"""Which satellites may help a holder, and what each would cost."""

from dataclasses import replace as amend

import pytest
from pytest import approx

from tests.ground.planning.contact.rig import CPU, NO_CPU, PLAIN, SCENE, THRIFTY_CPU, Rig, link, scene


def fleet(*links, **keys):
    return Rig(*links, processing="anywhere", **keys)


def load(rig, source, share, priority=1):
    """Give a source two tasks that together take this share of its processor."""
    for _ in range(2):
        rig.helpers.note_arrival(scene(source=source, due_s=10 + 50 / share, priority=priority), 10)


def near(rig, until_s=1000, **restrictions):
    found = rig.helpers.near("A", until_s, amend(rig.free, **restrictions))
    return [(name, approx(j_per_bit * SCENE)) for name, j_per_bit in found]


@pytest.mark.parametrize(
    ("holder_load", "helper_load", "priority", "holder", "should_help"),
    [
        (1.05, 0.3, 3, {}, True),
        (0.95, 0.3, 3, {}, False),
        (1.25, 0.6, 3, {}, True),
        (1.15, 0.6, 3, {}, False),
        (5, 0.69, 3, {}, True),
        (5, 0.71, 3, {}, False),
        (1.05, 3, 6.1, {}, True),
        (1.05, 3, 6, {}, False),
        (0.95, 3, 6.1, {}, False),
        (0.1, 0.6, 3, NO_CPU, True),
        (0.1, 0.6, 3, {"cpu": {"busy_w": 16.1}}, True),
        (0.1, 0.6, 3, {"cpu": {"busy_w": 15.9}}, False),
    ],
)
def test_an_imager_helps_only_a_holder_that_is_far_worse_off(
    holder_load, helper_load, priority, holder, should_help
):
    rig = fleet("A-B", satellites={"A": holder})
    load(rig, "A", holder_load, priority)
    load(rig, "B", helper_load, priority=3)
    assert rig.helpers.should_help("B", "A") is should_help
    assert rig.helpers.should_help("A", "A")


def test_a_task_counts_towards_its_sources_load_until_its_deadline():
    rig = fleet("A-B", satellites={"A": NO_CPU})
    for due_s in (50, 100):  # shares of a half and a quarter
        rig.helpers.note_arrival(scene(source="B", due_s=due_s), 0)
    states = []
    for now_s in (49, 50, 100):
        rig.advance(now_s)
        states.append((rig.helpers.is_imaging("B"), rig.helpers.should_help("B", "A")))
    assert states == [(True, False), (True, True), (False, True)]


def test_a_helper_costs_its_job_and_the_cheapest_way_there():
    links = ("A-B", "B-C", link("A-C", rate_bps=1e7), "C-D", "A-GS")
    rig = fleet(*links, satellites={"C": {"cpu": THRIFTY_CPU}})
    assert near(rig) == [("C", 110), ("A", 200), ("B", 230), ("D", 290)]
    assert near(rig, closed={"B"}) == [("A", 200), ("C", 200), ("D", 380)]


@pytest.mark.parametrize(
    ("to_b", "keys", "names"),
    [
        (link("A-B", 0, 101), {}, "ABC"),
        (link("A-B", 0, 100), {}, "A"),
        (link("A-B", 999), {}, "ABC"),
        (link("A-B", 1000), {}, "A"),
        ("A-B", {"satellites": {"B": NO_CPU}}, "AC"),
        ("A-B", {"satellites": {"B": {"power_budget_w": 8}}}, "AC"),
        ("A-B", {"declared": {"B": PLAIN}}, "A"),
        (link("A-B", 500), {"reach": "contacts"}, "A"),
    ],
)
def test_a_helper_needs_a_processor_the_power_a_link_in_time_and_the_planners_reach(to_b, keys, names):
    rig = fleet(to_b, "B-C", "A-GS", **keys)
    rig.advance(100)
    assert "".join(name for name, _ in near(rig)) == names


@pytest.mark.parametrize(("processor", "down_s"), [("", 10 + 100 / 12 + 2.5), ("compress", 10 + 12.5 + 2.5)])
def test_helpers_could_serve_together_unless_the_task_is_a_file(processor, down_s):
    rig = fleet("A-B", "A-GS", "B-GS", satellites={"B": {"cpu": CPU | {"throughput_bps": 8e6}}})
    raw = rig.candidates.shipment(scene(), "A", "raw", SCENE, 20, 10)
    tasks = [scene(due_s=down_s + spare_s, processor=processor) for spare_s in (-0.1, 0.1)]
    assert [rig.helpers.could_serve(task, raw, rig.free) for task in tasks] == [False, True]
