"""How a fleet is cut into groups, and their time into intervals."""

import math
from itertools import pairwise

import pytest

from ground.programme.grid import Group, groups_of, merged_s, with_cuts
from ground.programme.problem import TooLargeError
from ground.scheduling.search import Restrictions
from tests.ground.programme.problems import BOUND, PLANNER, WORK, lot, problem
from tests.ground.scheduling.toys import FREE, battery, fleet, in_orbit, up

RELAYED = fleet(up("A-B", 0, 999), up("B-GS", 0, 999))


def group_of(*arguments, **keys):
    (group,) = groups_of(problem(*arguments, **keys))
    return group


@pytest.mark.parametrize(
    ("time_s", "after", "before"), [(5, 0, -1), (10, 0, -1), (15, 0, 0), (20, 1, 0), (45, 1, 1)]
)
def test_a_cut_ends_one_interval_and_begins_the_next(time_s, after, before):
    group = Group(["A"], cuts_s=[10, 20, 50])
    assert (group.interval_from(time_s), group.interval_until(time_s)) == (after, before)
    assert (group.intervals, group.length_s(1), group.interval_until(99)) == (2, 30, 1)


def test_the_last_chance_is_the_last_moment_of_any_pass_up_to_the_deadline():
    passes = [up("A-GS", 50, 60), up("A-GS", 10, 30), up("B-GS", 15, 20), up("B-GS", 30, 35)]
    assert list(merged_s(passes)) == [(10, 35), (50, 60)]
    group = Group(["A", "B"], downlinks=passes)
    assert [group.last_chance_s(due_s) for due_s in (10, 25, 50, 55, 99)] == [-math.inf, 25, 35, 55, 60]


@pytest.mark.parametrize(
    ("direct", "closed", "groups"),
    [(False, (), ["ABC", "D"]), (True, (), ["C", "D"]), (False, ("B",), ["C", "D"])],
)
def test_a_group_has_the_holders_that_crosslinks_join_and_needs_a_pass(direct, closed, groups):
    network = fleet(up("A-B", 0, 9), up("C-B", 0, 9), *(up(f"{name}-GS", 20, 30) for name in "BCD"))
    lots = [lot(holder=name, direct=direct) for name in "ACD"]
    found = groups_of(problem(network, *lots, restrictions=Restrictions(FREE.budget_w, closed)))
    assert ["".join(sorted(group.satellites)) for group in found] == groups
    for group in found:
        assert {one.holder for one in group.lots} == set(group.satellites) - {"B"}
        assert {one.sender for one in group.downlinks} == set(group.satellites) - {"A"}


def test_time_is_cut_at_each_release_last_chance_and_edge_of_a_contact():
    network = fleet(up("A-B", 0, 12), up("B-GS", 30, 50), up("B-GS", 70, 200))
    lots = [
        lot(due_s=60),
        lot(release_s=20, raw_due_s=90),
        lot(release_s=25, due_s=80, raw_due_s=79.95),  # too near to its deadline for a cut
        lot(forms=WORK, raw_due_s=85),
        lot(release_s=50 + 1e-9),  # too near to the end of a pass
    ]
    group = group_of(network, *lots, from_s=5)
    assert (group.cuts_s, group.is_exact) == ([5, 12, 20, 25, 30, 50, 70, 80, 90, 100], True)


@pytest.mark.parametrize(("system", "more_cuts"), [(None, 0), (battery(900), 2)])
def test_time_is_cut_at_dusk_and_dawn_for_a_battery(system, more_cuts):
    group = group_of(in_orbit(power_system=system), lot(holder="S0", due_s=5000))
    assert sum(1500 < time_s < 5000 for time_s in group.cuts_s) == more_cuts


def test_a_frozen_network_keeps_the_links_of_time_zero():
    group = group_of(fleet(up("A-GS", 0, 5, 70, 8e5), up("A-GS2", 10, 20), moving=False), lot(release_s=30))
    assert (group.downlinks, group.crosslinks) == ([up("A-GS", 30, 100, 70, 8e5)], [])


def test_a_coarse_grid_keeps_the_cuts_of_large_batches_and_of_passes():
    lots = [lot(10, release_s=second, due_s=999) for second in range(0, 900, 7)]
    batch = lot(9000, release_s=451.5, due_s=999)
    group = group_of(fleet(up("A-GS", 450.5, 452.5)), *lots, batch, accuracy=BOUND._replace(columns=160))
    assert {450.5, 451.5, 452.5} <= set(group.cuts_s)
    assert 15 <= group.intervals <= 20 and not group.is_exact


@pytest.mark.parametrize(
    ("lots", "helpers", "least_columns"),
    [
        ([lot()], (), 24),
        ([lot()], ("B",), 36),
        ([lot(release_s=n, due_s=99 - n) for n in range(3)], (), 72),
        ([lot(release_s=n, due_s=99 - n) for n in range(6)], (), 96),
        ([lot(release_s=n, due_s=99) for n in range(3)], (), 24),
        ([lot(reduction=n) for n in (2, 3, 4)], (), 36),
    ],
    ids=["plain", "helpers", "three chains", "at most four", "one chain", "three reductions"],
)
def test_more_kinds_of_lot_need_more_columns_or_are_refused(lots, helpers, least_columns):
    assert group_of(RELAYED, *lots, helpers=helpers, accuracy=PLANNER._replace(columns=least_columns))
    with pytest.raises(TooLargeError, match=r"^2 satellites with 1 crosslinks are too many"):
        group_of(RELAYED, *lots, helpers=helpers, accuracy=PLANNER._replace(columns=least_columns - 1))


@pytest.mark.parametrize(
    ("deadlines", "columns", "bands"),
    [(2, 100, 2), (3, 100, 1), (5, 1728, 3), (5, 1727, 2), (5, 10**6, 5), (20, 10**6, 16)],
)
def test_relayed_lots_get_a_band_for_each_deadline_as_far_as_the_columns_allow(deadlines, columns, bands):
    lots = [lot(due_s=100 + n) for n in range(deadlines)]
    assert group_of(RELAYED, *lots, accuracy=PLANNER._replace(columns=columns)).bands == bands


@pytest.mark.parametrize(
    ("direct", "most_hours", "words"),
    [
        (True, 0.99, "2 satellites for 0.5 hours are over the limit of 1 satellite-hours without crosslinks"),
        (False, 29.9, "12 satellites for 0.5 hours are over the limit of 6 satellite-hours with crosslinks"),
    ],
)
def test_too_many_satellite_hours_in_orbit_are_refused(direct, most_hours, words):
    ring = in_orbit(satellites=13, terminals=4)
    lots = [lot(holder=name, release_s=100, due_s=1900, direct=direct) for name in ("S0", "S1")]

    def groups(hours):
        accuracy, without_one = (
            BOUND._replace(most_satellite_hours=hours),
            Restrictions(FREE.budget_w, ["S5"]),
        )
        return groups_of(problem(ring, *lots, accuracy=accuracy, restrictions=without_one))

    assert groups(math.ceil(most_hours))
    with pytest.raises(TooLargeError, match=words):
        groups(most_hours)


def test_cuts_that_have_room_are_all_taken():
    assert with_cuts([0, 50, 1000], [1, 2, 51], room=3) == [0, 1, 2, 50, 51, 1000]


@pytest.mark.parametrize(("is_graded", "least_growth", "most_growth"), [(False, 1, 1), (True, 6, 11)])
def test_too_many_cuts_are_thinned_evenly_or_finest_at_the_start(is_graded, least_growth, most_growth):
    cuts_s = with_cuts([5000, 6000], range(5001, 6000), room=20, is_graded=is_graded)
    lengths_s = [end_s - start_s for start_s, end_s in pairwise(cuts_s)]
    assert 16 <= len(lengths_s) <= 21
    assert least_growth <= lengths_s[-2] / lengths_s[0] <= most_growth
