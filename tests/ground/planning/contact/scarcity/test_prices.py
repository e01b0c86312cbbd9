"""What each choice costs other tasks, and the terms on which a source chooses."""

import pytest
from pytest import approx

from common.protocol.packets import Price
from ground.planning.contact.scarcity.prices import Tariff, terms_of
from ground.programme.problem import Limit
from tests.ground.planning.contact.rig import SCENE, THRIFTY_CPU, Rig, battery, link, scene, scenes


def prices_for(count, *links, due_s=1000, expected=(), **keys):
    rig = Rig(*links, **keys)
    for task in scenes(count, due_s=due_s):
        rig.hold(task)
    return rig.replan(expected=expected).prices


@pytest.mark.parametrize(("tariff_j", "price_j"), [(1384, 1200), (157.6, 7.6), (157.4, 0), (100, 0)])
def test_a_price_is_the_tariff_less_the_energy_to_two_digits_if_that_is_over_5_per_cent(tariff_j, price_j):
    raw = Rig().propose(scene(), "raw")
    assert Tariff({"raw": tariff_j / SCENE}, {}, "raw").price(raw, SCENE) == Price(price_j, "airtime", "GS")


def test_terms_quote_the_other_part_unreserved_and_price_the_taken_one_only_if_it_costs_others():
    rig = Rig()
    raw, product = (rig.propose(scene(), part) for part in ("raw", "processed"))
    tariff = Tariff({"raw": 400 / SCENE}, {}, "raw").short_of_room("A")
    (quote,), prices = terms_of(raw, product, tariff, SCENE)
    assert (quote.part, quote.bits, quote.hops[0].reserved) == ("processed", SCENE / 4, False)
    assert prices == {"raw": Price(250, "storage", "A"), "processed": Price(0, "processor", "A")}
    assert terms_of(product, None, tariff, SCENE) == ([], {})


@pytest.mark.parametrize(("pass_s", "preferred"), [(153.5, "processed"), (156.5, "raw")])
def test_a_full_pass_evens_the_costs_and_prefers_the_product_from_30_per_cent(pass_s, preferred):
    # Each scene that is processed frees 7.5 s for 87.5 J, so that a second is worth 11.67 J.
    prices = prices_for(20, link("A-GS", 700, 700 + pass_s))
    tariff = prices.standing["A"]
    assert [tariff.j_per_bit[part] * SCENE for part in ("raw", "processed")] == approx([266.7] * 2, rel=0.03)
    assert (tariff.preferred, tariff.limits) == (preferred, {"raw": Limit("airtime", "GS")})
    assert not prices.busy


def test_a_full_processor_is_priced_at_what_its_product_saves():
    prices = prices_for(20, due_s=300, cpu=THRIFTY_CPU)
    tariff = prices.standing["A"]
    assert tariff.j_per_bit["processed"] * SCENE == approx(150, rel=0.03)
    assert (tariff.limits, prices.busy) == ({"processed": Limit("processor", "A")}, {"A"})
    assert not prices.lacking_charge


def test_a_battery_that_cannot_pay_for_all_is_blamed_for_both_parts():
    prices = prices_for(20, battery=battery(500))
    assert prices.standing["A"].limits == dict.fromkeys(["raw", "processed"], Limit("charge", "A"))
    assert prices.lacking_charge == prices.busy == {"A"}


def test_the_standing_tariff_is_that_of_the_first_tasks_that_are_expected():
    links = (link("A-GS", 100, 110), link("A-GS", 600, 610), link("A-GS", 2000))
    expected = [(300, scene(due_s=700))] * 4 + [(1000, scene(due_s=3000))]
    prices = prices_for(1, *links, due_s=200, expected=expected)
    assert [tariff.preferred for tariff in prices.of_class.values()] == ["raw", "processed", "raw"]
    assert prices.standing["A"].preferred == "processed"
