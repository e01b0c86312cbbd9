"""Each scenario here is short of one thing, and every task that misses its deadline must name it."""

import html

import pytest

import sim
from sim.interface.terminal.tables import print_result
from sim.model.mission.advice import advice_for
from sim.model.mission.opening import open_mission
from tests.support import sat2c_here

WAYS = {
    "exact": {"routing": "exact"},
    "greedy, C1": {"routing": "greedy", "planner.share_relays": False},
    "contact": {"routing": "contact"},
    "contact, out of reach": {"routing": "contact", "planner.reach": "contacts"},
}


def link(a, b, start_s=None, end_s=None, rate_bps=1e6):
    window = {} if start_s is None else {"start_s": start_s, "end_s": end_s}
    return {"a": a, "b": b, "distance_km": 900, "rate_bps": rate_bps} | window


def fleet(links, sources, policy="always-cloud", **keys):
    """A raw scene takes 10 s on a link or on board, and a product 1 s on a link. Each is due in 100 s."""
    tables = {
        "traffic": {"size_bits": 1e7, "reduction": 10, "deadline_s": 100},
        "cpu": {"throughput_bps": 1e6, "busy_w": 5, "ground_throughput_bps": 1e12},
        "planner": {"share_relays": True},
    }
    return {
        "duration_s": 400,
        "policy": policy,
        "network": {"stations": ["GS"], "links": links},
        "tasks": [{"source": one} if isinstance(one, str) else one for one in sources],
        **keys,
        **{name: table | keys.get(name, {}) for name, table in tables.items()},
    }


TWO_PASSES = [link("A", "GS", 20, 55), link("A", "GS", 200, 225)]
WIDE = [link("A", "GS", 0, 400, 1e8)]
SMALL_BATTERY = {"capacity_wh": 0.1, "solar_w": 0, "idle_w": 0, "reserve": 0.2, "full_power": 0.25}
SHORTAGES = {
    "a short pass": (fleet(TWO_PASSES, "A" * 7), "airtime", "A"),
    "a slow crosslink": (fleet([link("A", "R"), link("R", "GS", 0, 400, 1e8)], "A" * 14), "airtime", "A"),
    "one antenna": (
        fleet([link(one, "GS", 20, 55) for one in "ABCDEF"], "ABCDEF", ground={"antennas": 1}),
        "antenna",
        "GS",
    ),
    "the processor": (fleet(WIDE, "A" * 14, "always-edge"), "processor", "A"),
    "the station's processor": (
        fleet(WIDE, "A" * 8, cpu={"ground_throughput_bps": 5e5}, ground={"processors": 1}),
        "processor",
        "GS",
    ),
    "a small store": (fleet(TWO_PASSES, "A" * 5, agent={"storage_bits": 2.5e7}), "storage", "A"),
    "a relay's small store": (
        fleet(
            [link("A", "R", 0, 30, 1e7), link("R", "GS", 40, 90, 1e7)],
            "AAAA",
            routing="contact",
            satellites={"R": {"storage_bits": 2.1e7}},
        ),
        "storage",
        "R",
    ),
    "charge for processing": (fleet(WIDE, "A" * 8, "always-edge", battery=SMALL_BATTERY), "charge", "A"),
    "charge for sending": (fleet([link("A", "GS", 0, 400)], "A" * 5, battery=SMALL_BATTERY), "charge", "A"),
    "a late pass": (fleet([link("A", "GS", 150, 300)], "AA", "sat2c"), "contact", "A"),
    "no pass at all": (fleet([link("A", "B"), link("C", "GS")], "AA", "sat2c"), "contact", "A"),
    "a short deadline": (fleet([link("A", "GS")], "A", "sat2c", traffic={"deadline_s": 5}), "deadline", "A"),
    "a station that is out": (
        fleet(
            TWO_PASSES, "AA", faults=[{"kind": "station-out", "station": "GS", "at_s": 15, "duration_s": 45}]
        ),
        "fault",
        "GS",
    ),
    "a harmless fault": (fleet(TWO_PASSES, "A" * 7, faults=[{"kind": "frame-repeat"}]), "airtime", "A"),
    "the end of the run": (fleet(TWO_PASSES, [{"source": "A", "release_s": 350}]), "not_due", "A"),
}


# A scenario that names its routing is short of nothing under another.
CASES = [
    (shortage, way)
    for shortage, (scenario, _, _) in SHORTAGES.items()
    for way, keys in WAYS.items()
    if scenario.get("routing") in (None, keys["routing"])
]


@pytest.mark.parametrize(("shortage", "way"), CASES)
def test_a_task_that_is_not_on_time_names_what_it_lacked(shortage, way):
    scenario, cause, node = SHORTAGES[shortage]
    result = sim.run(scenario, mode="inproc", overrides=WAYS[way])
    assert {(t.cause, t.cause_at) for t in result.tasks if t.status != "delivered"} == {(cause, node)}
    assert all(task.cause is None for task in result.tasks if task.status == "delivered")
    assert result.summary.causes == {cause: result.summary.tasks - result.summary.delivered}


@pytest.mark.parametrize(
    ("links", "sources", "keys", "expected"),
    [
        ([link("A", "R"), link("B", "R"), link("R", "GS")], "AB", {}, ("unroutable", "airtime", "R")),
        (
            [link("A", "GS"), link("B", "GS")],
            "AB",
            {"ground": {"antennas": 1}},
            ("unroutable", "antenna", "GS"),
        ),
        ([link("A", "B"), link("C", "GS")], "A", {}, ("unroutable", "contact", "A")),
        ([link("A", "GS")], "A", {"traffic": {"deadline_s": 5}}, ("infeasible", "deadline", "A")),
    ],
)
def test_a_task_that_is_refused_at_once_has_a_cause(links, sources, keys, expected):
    scenario = fleet(links, sources, planner={"share_relays": False, "waiting": False}, **keys)
    del scenario["duration_s"]
    tasks = sim.run(scenario, mode="inproc").tasks
    assert [(task.status, task.cause, task.cause_at) for task in tasks if task.cause] == [expected]


def test_a_run_that_has_nothing_left_to_do_does_not_call_its_tasks_not_yet_due():
    scenario = fleet([link("A", "B"), link("C", "GS")], "A", routing="contact", traffic={"deadline_s": 1e6})
    del scenario["duration_s"]
    result = sim.run(scenario, mode="inproc")
    assert [task.cause for task in result.tasks] == ["contact"]


def test_a_session_judges_a_task_once_it_is_due():
    with sim.Session(fleet(TWO_PASSES, "A" * 7), mode="inproc") as session:
        session.run(until=90)
        assert session.task("T6").cause == "not_due"
        session.run(until=110)
        assert session.task("T6").cause == "airtime"


def test_the_terminal_groups_failures_and_says_when_a_battery_ran_out(capsys):
    tasks = [{"source": "A", "priority": 1 + number / 100} for number in range(40)]
    scenario = fleet(WIDE, [*tasks, {"source": "A", "release_s": 390}], "always-edge", battery=SMALL_BATTERY)
    result = sim.run(scenario, mode="inproc")
    # The 288 J above the reserve last 58 s at 5 W.
    assert 50 <= result.batteries["A"].ran_out_s <= 80
    print_result(result)
    printed = capsys.readouterr().out
    assert "5 of 41 tasks delivered on time, 35 pending, 1 not yet due;" in printed
    assert "Charge ran short at A: 35 tasks, 350.0 Mbit (pending)." in printed
    assert "The battery ran out: A at " in printed
    assert " is pending: " not in printed
    assert printed.count("Priority ") == 10
    assert sum(band.tasks for band in result.summary.priorities) == 40


def test_a_run_can_be_set_against_its_bound(tmp_path):
    """The pass holds three and a half raw scenes, and three whole ones."""
    scenario, page = fleet(TWO_PASSES, "A" * 7), tmp_path / "page.html"
    result = sim.run(scenario, mode="inproc", bound=True, report=page)
    assert (result.bound.value, result.bound_share) == pytest.approx((3.5, 3 / 3.5), rel=1e-3)
    assert "This run reached 85.7% of the bound" in page.read_text()
    assert result.bound.limits[0].text in html.unescape(page.read_text())
    assert "reached 100.0% of the bound" in sat2c_here("run", "chain", "--mode", "inproc", "--bound").output


def test_a_study_weighs_tasks_by_priority_and_leaves_out_those_not_yet_due():
    tasks = [
        {"source": "A", "priority": 3},
        {"source": "A", "release_s": 60},
        {"source": "A", "release_s": 350},
    ]
    study = sim.run_study(fleet(TWO_PASSES, tasks), runs=2, policy="always-cloud", workers=1)
    (row,) = study.rows
    assert (row.tasks, row.not_due, row.delivered_share) == (6, 2, 0.5)
    assert (row.value_per_run, row.value_share) == (3, 0.75)
    assert [(band.lowest, band.share) for band in row.priorities] == [(3, 1), (1, 0)]


@pytest.mark.parametrize("emulate", [False, True])
def test_a_study_of_one_priority_has_that_value_for_each_task(emulate):
    options = {"runs": 2, "policy": "sat2c", "routing": "exact", "workers": 1, "emulate": emulate}
    (row,) = sim.run_study("chain", overrides={"traffic.priority": 2.5}, **options).rows
    assert (row.value_per_run, row.emulated_runs) == (2.5, 2 * emulate)


@pytest.mark.parametrize(
    ("changes", "is_advised"),
    [({}, True), ({"routing": "contact"}, False), ({"traffic.deadline_s": 150}, False)],
)
def test_contact_routing_is_suggested_where_tasks_could_wait_for_a_far_cheaper_pass(changes, is_advised):
    links = [link("A", "R", rate_bps=1e5), link("R", "GS"), link("A", "GS", 200, 300, 1e8)]
    advice = list(advice_for(open_mission(fleet(links, "AA", traffic={"deadline_s": 390}), changes)))
    assert any("--routing contact" in text for text in advice) == is_advised
