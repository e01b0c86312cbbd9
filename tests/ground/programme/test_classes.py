"""How lots are sorted into classes, chains and bands, on a grid with a cut every 100 s."""

import pytest

from ground.programme.classes import Stream, classes_of
from ground.programme.grid import Group
from ground.programme.problem import Form
from tests.ground.programme.problems import BOUND, PLANNER, WORK, lot, problem
from tests.ground.scheduling.toys import fleet, up

FLEET = fleet()


def classes(*lots, accuracy=BOUND, bands=1, passes_s=((0, 900),)):
    downlinks = [up("A-GS", *span_s) for span_s in passes_s]
    group = Group(["A", "B"], list(lots), downlinks, cuts_s=list(range(0, 901, 100)), bands=bands)
    return classes_of(problem(FLEET, *lots, accuracy=accuracy), group, range(len(lots)))


def test_lots_of_one_window_and_one_value_per_bit_make_one_class():
    (found,) = classes(
        lot(300, release_s=110, due_s=350, value=6), lot(500, release_s=190, due_s=400, value=10)
    )
    assert (found.places, found.bits, found.value) == ([0, 1], 800, 16)
    assert (found.first, found.last, found.raw_last, found.reduction) == (1, 3, 3, 4)


@pytest.mark.parametrize(
    "change",
    [
        {"holder": "B"},
        {"forms": WORK},
        {"direct": True},
        {"reduction": 5},
        {"value": 9001},
        {"value": 0},
        {"release_s": 100},
        {"due_s": 401},
        {"raw_due_s": 300},
        {"kept_until_s": 500},
    ],
    ids=str,
)
def test_lots_that_differ_in_anything_that_counts_are_kept_apart(change):
    usual = lot(release_s=110, due_s=350)
    assert len(classes(usual, usual._replace(**change))) == 2


def test_a_lot_needs_a_pass_after_its_release_and_raw_data_needs_it_sooner():
    lots = [lot(release_s=200, due_s=500), lot(release_s=200, due_s=800, raw_due_s=500), lot(due_s=500)]
    found = classes(*lots, passes_s=[(100, 200), (600, 700)])
    assert [(one.places, one.last, one.raw_last) for one in found] == [([2], 1, 1), ([1], 6, -1)]


@pytest.mark.parametrize(
    ("accuracy", "release_s", "due_s", "last"),
    [(BOUND, 0, 301, 3), (PLANNER, 0, 390, 2), (PLANNER, 0, 391, 3), (PLANNER, 300, 310, 3)],
)
def test_a_planner_counts_on_an_interval_only_if_nine_tenths_are_in_time(accuracy, release_s, due_s, last):
    assert classes(lot(release_s=release_s, due_s=due_s), accuracy=accuracy)[0].last == last


@pytest.mark.parametrize(
    ("accuracy", "count", "reductions"),
    [(BOUND, 15, [2, *range(1000, 1015)]), (BOUND, 16, [2, 1015]), (PLANNER, 16, [2, 1000])],
)
def test_beyond_sixteen_reductions_like_ones_are_rounded_to_the_safe_side(accuracy, count, reductions):
    lots = [lot(reduction=reduction) for reduction in (2, *range(1000, 1000 + count))]
    assert [one.reduction for one in classes(*lots, accuracy=accuracy)] == reductions


def test_reductions_are_rounded_most_finely_where_the_products_are_largest():
    lots = [lot(reduction=2 * 1.2**n) for n in range(30)]
    found = classes(*lots)
    assert [len(one.places) for one in found[:3]] == [1, 1, 1] and len(found[-1].places) > 3


@pytest.mark.parametrize(
    ("dues_s", "chains"),
    [
        ([500, 500, 600], [0, 0, 0]),
        ([800, 600, 700, 900], [0, 1, 1, 0]),
        pytest.param([900, 800, 700, 600, 500], [0, 1, 2, 3, 3], id="at most four"),
    ],
)
def test_a_chain_has_lots_that_fall_due_in_the_order_of_their_release(dues_s, chains):
    lots = [lot(release_s=100 * n, due_s=due_s) for n, due_s in enumerate(dues_s)]
    assert [one.chain for one in classes(*lots)] == chains


@pytest.mark.parametrize(
    ("bands", "expected"), [(1, [0] * 6), (3, [0, 0, 1, 1, 2, 2]), (9, [0, 1, 2, 3, 4, 5])]
)
def test_bands_share_a_chains_deadlines_evenly(bands, expected):
    assert [one.band for one in classes(*(lot(due_s=100 * n) for n in range(1, 7)), bands=bands)] == expected


@pytest.mark.parametrize(("direct", "holder"), [(False, ""), (True, "A")])
def test_only_work_is_told_apart_by_reduction_and_only_direct_data_by_holder(direct, holder):
    (found,) = classes(lot(direct=direct))
    assert [found.stream(form).reduction for form in Form] == [1, 4, 4, 1]
    assert (
        found.stream(Form.WORK).products == found.stream(Form.PRODUCT) == Stream(Form.PRODUCT, 0, 0, holder)
    )
