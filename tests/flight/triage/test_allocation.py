"""How an allocation keeps a margin, trades airtime for charge, and saves charge for the tasks to come."""

import math

import pytest

from flight.triage.allocation import Allocation, Amounts, Need, PartOption


def need(name, value=1.0, due_s=100.0, is_expected=False):
    """Raw, it takes 10 bits, 10 J and 3 s at a station. Processed, it takes 2 bits, 5 s and 20 J."""
    raw = PartOption("raw", due_s, Amounts(10, 0, 10, 3))
    return Need(name, value, [raw, PartOption("processed", due_s, Amounts(2, 5, 20))], is_expected)


def parts(allocation):
    return {task: option.part for task, option in allocation.chosen.items()}


@pytest.mark.parametrize(("margin", "part"), [(0.5, "raw"), (0.51, "processed")])
def test_a_task_moves_to_its_cheaper_option_only_if_that_leaves_the_margin(margin, part):
    allocation = Allocation([need("a")], lambda _: Amounts(20, 99, 99, 99), margin)
    assert parts(allocation) == {"a": part}
    assert allocation.lacking == ({} if part == "raw" else {"raw": "airtime"})


def test_earlier_tasks_go_raw_to_free_charge_only_while_they_have_the_airtime():
    allocation = Allocation([need("a", 3), need("b", 2.5), need("c", 2)], lambda _: Amounts(15, 99, 35, 99))
    assert parts(allocation) == {"a": "raw", "b": "processed"}
    assert allocation.short_of_charge == {"c"}


@pytest.mark.parametrize(
    ("value", "energy_j", "chosen"),
    [(2.9, 15, {"coming"}), (2.8, 15, {"here"}), (2.9, 20, {"here", "coming"})],
)
def test_charge_is_kept_for_an_expected_task_at_70_per_cent_of_its_value(value, energy_j, chosen):
    needs = [need("here", 2), need("coming", value, is_expected=True)]
    assert set(Allocation(needs, lambda _: Amounts(99, 0, energy_j, 99)).chosen) == chosen


@pytest.mark.parametrize(
    ("count", "counted_s"), [(15, range(1, 16)), (16, range(2, 17, 2)), (32, range(2, 33, 3))]
)
def test_many_deadlines_are_thinned_out_but_the_last_is_kept(count, counted_s):
    asked_s = []
    needs = [need(f"T{due_s}", 1, due_s) for due_s in range(1, count + 1)]
    Allocation(needs, lambda due_s: asked_s.append(due_s) or Amounts(999, 999, math.inf, 999))
    assert asked_s == list(counted_s)


@pytest.mark.parametrize(("bits", "is_tight"), [(19.9, True), (20, False)])
def test_airtime_is_tight_once_over_half_of_it_is_taken(bits, is_tight):
    def supply(_):
        return Amounts(bits, 0, 99, 99)

    assert Allocation([need("a")], supply).airtime_is_tight(supply) == is_tight
