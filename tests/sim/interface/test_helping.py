"""The terminal and the page tell a helper's work from the source's."""

import pytest

import sim
from sim.interface.helping import listed
from sim.interface.terminal.tables import print_result
from tests.browser import CHROMIUM, NO_BROWSER, chromium, opened
from tests.support import drawn


def star(size_bits, **keys):
    """Only S0 sees the ground, too slowly for raw data. Each processor gets through 100 Mbit in time."""
    scenario = drawn({"S0-S1": 500, "S0-S2": 900, "S0-GS": 900}, ["S0"], routing="contact", duration_s=120)
    scenario["network"]["links"][2]["rate_bps"] = 1e5
    return scenario | {
        "cpu": {"throughput_bps": 1e6, "busy_w": 5},
        "planner": {"processing": "anywhere", "share_relays": True},
        "traffic": {"size_bits": size_bits, "reduction": 1000, "deadline_s": 100},
        **keys,
    }


WHOLE = star(2e7, satellites={"S0": {"cpu": {"present": False}}})
SHARED = star(2.5e8)


@pytest.mark.parametrize(
    ("names", "text"),
    [("A", "A"), ("AB", "A and B"), ("ABCD", "A, B, C and D"), ("ABCDE", "A, B, C and 2 more")],
)
def test_a_long_list_of_names_is_cut(names, text):
    assert listed(list(names)) == text


@pytest.mark.parametrize(
    ("scenario", "decision", "names"),
    [(WHOLE, "helper S1", "S1 (1)"), (SHARED, "2 helpers", "S1 (1) and S2 (1)")],
)
def test_the_terminal_names_the_helpers(capsys, scenario, decision, names):
    print_result(sim.run(scenario, mode="inproc"))
    printed = capsys.readouterr().out
    assert decision in printed
    assert f"Helpers worked on 1 task: {names}." in printed.splitlines()


@pytest.mark.skipif(CHROMIUM is None, reason=NO_BROWSER)
def test_the_page_shows_the_legs_and_the_helpers(tmp_path):
    sim.run(WHOLE, mode="inproc", report=(whole := tmp_path / "whole.html"))
    sim.run(SHARED, mode="inproc", report=(shared := tmp_path / "shared.html"))
    legs = "[app.task.outline.hops.length, app.task.outline.productHops.length]"
    places = "whereabouts(app.task, 10).map(({ node }) => node).sort()"
    with chromium() as browser:
        with opened(browser, whole) as page:
            page.click("#tasks tbody tr")
            assert {"helped: raw leg", "helper", "processed leg"} <= {
                *page.locator("#legend li").all_inner_texts()
            }
            assert page.evaluate(legs) == [1, 2]
            assert page.evaluate(places) == ["S1"]
            assert "by S1" in page.inner_text("#options .chosen")
            assert "raw to the helper S1" in page.inner_text("#findings")
            assert "edge" not in page.inner_text("#options") + page.inner_text("#panel .title")
            assert page.evaluate("app.run.lanes.get('S1').processor.total_s") == pytest.approx(20)
        with opened(browser, shared) as page:
            page.click("#tasks tbody tr")
            assert page.evaluate(legs) == [2, 3]
            assert page.evaluate(places) == ["S0", "S1", "S2"]
            assert "shared among" in page.inner_text("#findings")
            assert "in vain" not in page.inner_text("#hops")


def test_a_plan_goes_on_from_the_helper_to_the_ground():
    (task,) = sim.plan(WHOLE).tasks
    assert (task.route, task.helpers) == (["S0", "S1", "S0", "GS"], ["S1"])
    assert 20 < task.arrival_s <= 100
