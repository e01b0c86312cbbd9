"""The prices as a user sees them: in the JSON, in the terminal and in the report."""

import json

import pytest
import tomli_w
from msgspec.structs import replace
from pytest import approx

from common.protocol.messages import Option
from common.protocol.packets import Price
from sim.interface.report.explain import explain
from sim.model.mission.opening import open_mission
from sim.model.results.prices import turned_choice
from tests.scarcity.scenarios import DRAW_W, REACHES, congested, fly
from tests.support import sat2c_here

TURNED = "processed on board, although raw is cheaper, because GS's pass was full"


@pytest.fixture(scope="module")
def a_task():
    return fly(congested(count=1)).tasks[0]


def option(edge_share, energy_j, price=None, feasible=True):
    priced_j = price and energy_j + price.cost_j
    return Option(edge_share, 1e8, energy_j, 1.0, feasible, price=price, priced_j=priced_j)


@pytest.mark.parametrize("reach", REACHES)
def test_the_report_explains_each_choice_that_prices_turned(reach):
    result, mission = fly(congested(), reach), open_mission(congested(), {})
    said = [explain(task, mission)[0].text == f"It was {TURNED}." for task in result.tasks]
    assert said == [task.decision == "edge" for task in result.tasks] and sum(said) == 22


def test_the_json_and_the_terminal_have_the_priced_cost_beside_the_joules(tmp_path):
    path = tmp_path / "congested.toml"
    path.write_text(tomli_w.dumps(congested()))
    tasks = json.loads(sat2c_here("run", path, "--mode", "inproc", "--json").stdout)["tasks"]
    task = next(task for task in tasks if task["decision"] == "edge")
    cloud, edge = task["options"]
    assert (cloud["energy_j"], edge["energy_j"]) == approx((10 * DRAW_W, 300 + DRAW_W), rel=1e-3)
    assert (cloud["price"]["kind"], cloud["price"]["node"]) == ("airtime", "GS")
    assert cloud["priced_j"] == approx(cloud["energy_j"] + cloud["price"]["cost_j"])
    said = " ".join(sat2c_here("run", path, "--mode", "inproc").stdout.split())
    assert f"{task['id']} and 21 more were {TURNED}." in said
    edge_j = edge["priced_j"] or edge["energy_j"]
    assert (
        f"edge 322.9 J (priced {edge_j:.1f} J), against cloud 228.5 J (priced {cloud['priced_j']:.1f} J)"
        in said
    )


@pytest.mark.parametrize(
    ("kind", "node", "words"),
    [
        ("processor", "S0", "S0's processor was full"),
        ("charge", "S0", "S0's charge was short"),
        ("storage", "S0", "S0's storage was short"),
        ("antenna", "GS", "GS's antennas were taken"),
        ("airtime", "GS", "GS's pass was full"),
        ("airtime", "S0", "S0's crosslinks were full"),
    ],
)
def test_each_shortage_has_its_words(a_task, kind, node, words):
    task = replace(a_task, options=[option(0, 5), option(1, 3, Price(4, kind, node))])
    assert turned_choice(task).clause({"S0"}) == f"sent raw, although processing is cheaper, because {words}"


@pytest.mark.parametrize(
    ("edge_price_j", "cloud_price_j", "figures"),
    [
        (9e6, 9.1e6, "edge 9,405 J (has room), against cloud 2,419 J (no room)"),
        (2400, 9e6, "edge 9,405 J (priced 11,805 J), against cloud 2,419 J (no room)"),
        (2400, 9e5, "edge 9,405 J (priced 11,805 J), against cloud 2,419 J (priced 902,419 J)"),
    ],
)
def test_a_prohibitive_price_is_shown_as_room_or_no_room(a_task, edge_price_j, cloud_price_j, figures):
    cloud = option(0, 2419, Price(cloud_price_j, "charge", "S0"))
    edge = option(1, 9405, Price(edge_price_j, "charge", "S0"))
    assert turned_choice(replace(a_task, edge_share=1, options=[cloud, edge])).figures == figures


@pytest.mark.parametrize(
    "edge",
    [
        option(1, 3),  # the policy had a reason of its own
        option(1, 3, Price(1, "processor", "S0")),  # so it had here, since the price is too low to turn it
        option(1, 6, Price(4, "processor", "S0")),
        option(1, 3, Price(4, "processor", "S0"), feasible=False),
    ],
)
def test_prices_are_not_blamed_for_a_choice_that_they_did_not_turn(a_task, edge):
    assert turned_choice(replace(a_task, options=[option(0, 5), edge])) is None
