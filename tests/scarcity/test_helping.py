"""Processing anywhere: whole runs in which idle satellites process a busy one's scenes."""

import json
import random
import sys
from collections import Counter
from itertools import pairwise

import pytest
from pytest import approx

import sim
from common.errors import InputError
from common.protocol.ranges import is_covered, product_ranges, union, whole
from flight.policies.base import Policy
from sim.interface.report.explain import explain
from sim.model.mission.opening import open_mission
from tests.scarcity.scenarios import DRAW_W, quick_bound

JOB_S, JOB_J, CROSSING_S = 100, 500, 1


def crosslink(a, b, **keys):
    return {"a": a, "b": b, "distance_km": 1000, "rate_bps": 1e8} | keys


def star(count=20, helpers=4, links=None, **keys):
    """Only S0 sees the ground, too slowly for raw scenes. A processor gets through four scenes in time."""
    links = links or [crosslink("S0", f"S{n + 1}") for n in range(helpers)]
    downlink = {"a": "S0", "b": "GS", "distance_km": 900, "rate_bps": 1e5}
    return {
        "routing": "contact",
        "duration_s": 3000,
        "network": {"stations": ["GS"], "links": [*links, downlink]},
        "tasks": [{"source": "S0"}] * count,
        "traffic": {"size_bits": 1e8, "reduction": 1000, "deadline_s": 450},
        "cpu": {"throughput_bps": 1e6, "busy_w": 5, "ground_throughput_bps": 1e13},
        "agent": {"storage_bits": 1e12},
        "planner": {"share_relays": True, "processing": "anywhere"},
    } | keys


def imager(count=1, helpers=1, **keys):
    """The star, where S0 has no processor."""
    return star(count, helpers, **{"satellites": {"S0": {"cpu": {"present": False}}}} | keys)


def fly(scenario, **options):
    result = sim.run(scenario, mode="inproc", **options)
    assert not result.violations
    return result


def workers(result):
    return Counter(name for task in result.tasks if task.status == "delivered" for name in task.processed_at)


def jobs(task):
    return [span for span in task.timeline if not hasattr(span, "to")]


@pytest.mark.parametrize("reach", ["always", "contacts"])
@pytest.mark.parametrize("share_relays", [True, False])
def test_idle_neighbours_process_what_the_source_cannot(reach, share_relays):
    result = fly(star(), overrides={"planner.reach": reach, "planner.share_relays": share_relays})
    assert workers(result) == {f"S{n}": 4 for n in range(5)}
    assert {task.decision for task in result.tasks} == {"edge"}


def test_only_the_source_processes_unless_the_key_is_set():
    assert workers(fly(star(), overrides={"planner.processing": "source"})) == {"S0": 4}


def test_the_bound_counts_every_processor_and_the_downlink():
    assert quick_bound(star(40)).value == approx(5 * 450 / JOB_S + 450 * 1e5 / 1e8, rel=0.005)


def test_a_product_goes_back_through_its_source_and_is_metered_at_its_helper():
    (task,) = fly(imager()).tasks
    assert task.route == ["S0", "S1", "S0", "GS"]
    assert [hop.part for hop in task.hops] == ["raw", "processed", "processed"]
    assert [(job.node, job.energy_j) for job in jobs(task)] == [("S1", approx(JOB_J))]
    (option,) = task.options
    assert option.helpers == ("S1",)
    assert option.energy_j == approx(task.energy_j, rel=1e-3)
    assert JOB_J < task.energy_j < JOB_J + DRAW_W * (CROSSING_S + 1.01)


def test_nobody_helps_where_the_source_has_time():
    assert workers(fly(star(3))) == {"S0": 3}


def test_a_thriftier_processor_is_used_although_the_source_has_time():
    strong = {"S2": {"cpu": {"throughput_bps": 1e7, "busy_w": 10}}}
    assert workers(fly(star(3, satellites=strong))) == {"S2": 3}


def test_the_most_valuable_scenes_get_the_helpers():
    tasks = [{"source": "S0", "priority": priority} for priority in [1] * 10 + [5] * 6]
    assert fly(star(helpers=1, tasks=tasks)).summary.value == 6 * 5 + 2


def test_a_miss_is_put_down_to_the_helpers_processors():
    missed = [task for task in fly(imager(6, duration_s=500)).tasks if task.status != "delivered"]
    assert [(task.cause, task.cause_at) for task in missed] == [("processor", "S1")] * 2


def test_data_reaches_a_helper_through_others():
    chain = [crosslink(f"S{n}", f"S{n + 1}") for n in range(3)]
    assert workers(fly(star(16, links=chain))) == {f"S{n}": 4 for n in range(4)}


def test_a_helper_with_room_for_one_scene_is_fed_as_it_works():
    own = {"S0": {"cpu": {"present": False}}, "S1": {"storage_bits": 1.2e8}}
    assert workers(fly(imager(4, satellites=own))) == {"S1": 4}


@pytest.mark.parametrize("links", [None, [crosslink(f"S{n}", f"S{n + 1}") for n in range(4)]])
@pytest.mark.parametrize("share_relays", [True, False])
def test_a_task_too_large_for_one_processor_is_shared_out(links, share_relays):
    traffic = {"size_bits": 1.7e9 + 3, "reduction": 777.7, "deadline_s": 520}
    scenario = star(1, links=links, traffic=traffic)
    (task,) = fly(scenario, overrides={"planner.share_relays": share_relays}).tasks
    assert (task.status, task.decision) == ("delivered", "edge")
    assert len(task.processed_at) >= 4
    assert sum(job.bits for job in jobs(task)) == approx(task.size_bits, abs=1)


def test_a_file_goes_whole_to_one_helper_and_gives_the_product_of_its_source(tmp_path):
    path = tmp_path / "scene.bin"
    path.write_bytes(bytes(random.Random(1).choices(b"ab", k=300_000)))
    keys = {"tasks": [{"source": "S0", "file": str(path), "processor": "compress", "reduction": 6}]}
    keys["traffic"] = {"deadline_s": 15}
    (helped,), (own,) = (fly(scenario).tasks for scenario in (imager(helpers=3, **keys), star(**keys)))
    assert (helped.status, len(helped.processed_at), own.processed_at) == ("delivered", 1, ["S0"])
    assert helped.processed_at != ["S0"]
    assert helped.product.sha256 == own.product.sha256


def test_a_helper_that_reboots_resumes_from_its_storage():
    faults = [{"kind": "reboot", "satellite": "S1", "at_s": 50, "duration_s": 10}]
    (task,) = fly(imager(faults=faults)).tasks
    assert (task.status, task.processed_at) == ("delivered", ["S1"])
    assert sum(span.bits for span in task.timeline if getattr(span, "part", "") == "raw") == 1e8


def test_a_helper_that_dies_loses_only_what_it_alone_held():
    result = fly(star(faults=[{"kind": "death", "satellite": "S1", "at_s": 150}]))
    missed = [task for task in result.tasks if task.status != "delivered"]
    assert 0 < len(missed) <= 3
    assert {task.timeline[0].to for task in missed} == {"S1"}


def test_a_helper_that_is_dead_before_its_data_comes_is_replaced():
    result = fly(imager(helpers=2, faults=[{"kind": "death", "satellite": "S1", "at_s": 0}]))
    assert workers(result) == {"S2": 1}


def test_the_rest_of_a_scene_follows_its_beginning_after_a_cut():
    faults = [{"kind": "link-out", "link": ["S0", "S1"], "at_s": 0.5, "duration_s": 20}]
    (task,) = fly(imager(faults=faults)).tasks
    assert (task.status, task.processed_at) == ("delivered", ["S1"])


def test_a_helper_whose_budget_cannot_run_its_processor_gets_no_work():
    own = {"S0": {"cpu": {"present": False}}, "S1": {"power_budget_w": 4}}
    assert workers(fly(imager(2, helpers=2, satellites=own))) == {"S2": 2}


@pytest.mark.parametrize(("throttle_c", "helper"), [(85, "S2"), (150, "S1")])
def test_a_helper_that_is_too_hot_refuses_a_job(throttle_c, helper):
    # At 85 °C a satellite sheds 18.75 W. S1 idles at 17 W, so it has 1.75 W for a job that adds 5 W, and
    # would need 286 s. It is the thriftier helper, so the planner tries it first.
    thermal = {"initial_c": 85, "throttle_c": throttle_c, "ambient_c": 10, "resistance_k_per_w": 4}
    thermal |= {"idle_w": 0, "sun_w": 0}
    own = {
        "S0": {"cpu": {"present": False}},
        "S1": {"cpu": {"idle_w": 17, "busy_w": 22}, "power_budget_w": 40},
        "S2": {"cpu": {"busy_w": 6}},
    }
    scenario = imager(helpers=2, satellites=own, thermal=thermal)
    (task,) = fly(scenario, overrides={"traffic.deadline_s": 150}).tasks
    assert [span.to for span in task.timeline if span.node == "S0"].count("S1") == 1
    assert (task.status, task.processed_at) == ("delivered", [helper])


def test_a_busy_helper_puts_far_more_valuable_scenes_before_its_own():
    """Each processor has time for four scenes, and S0 has eight of priority 10."""
    tasks = [{"source": "S0", "priority": 10}] * 8 + [{"source": "S1"}] * 4
    assert fly(star(helpers=1, tasks=tasks)).summary.value == 80


def test_the_report_does_not_blame_the_power_budget_for_a_choice_that_room_settled():
    scenario = star(count=12)
    mission = open_mission(scenario, {})
    texts = [finding.text for task in fly(scenario).tasks for finding in explain(task, mission)]
    only = [text for text in texts if "only option" in text]
    assert only and all("had room in time" in text for text in only)


@pytest.mark.parametrize(("flags", "helper"), [([], "S2"), (["--allow-code"], "S1")])
def test_a_helper_runs_only_a_processor_that_it_is_allowed_to_load(tmp_path, flags, helper):
    path = tmp_path / "scene.bin"
    path.write_bytes(b"ab" * 100_000)
    tasks = [{"source": "S0", "file": str(path), "processor": "zlib:compress", "reduction": 100}]
    # S1 is the thriftier helper. It runs as a program of its own, so only its flags can permit the code.
    own = {"S0": {"cpu": {"present": False}}, "S2": {"cpu": {"busy_w": 6}}}
    agent = [sys.executable, "-c", "from flight.cli import main; main()"]
    command = [*agent, "--id", "{id}", "--connect", "{endpoint}", *flags]
    scenario = imager(helpers=2, satellites=own, tasks=tasks, traffic={"deadline_s": 14})
    (task,) = fly(scenario, allow_code=True, external=["S1"], command=command).tasks
    assert task.timeline[0].to == "S1"
    assert (task.status, task.processed_at) == ("delivered", [helper])


def test_a_late_scene_of_an_imager_still_goes_to_a_helper():
    (task,) = fly(imager(), overrides={"traffic.deadline_s": 50}).tasks
    assert (task.status, task.processed_at) == ("late", ["S1"])


def test_a_satellite_without_a_processor_sends_raw_data_whatever_its_policy():
    overrides = {"planner.processing": "source", "traffic.deadline_s": 2000}
    for routing in ("contact", "exact"):
        (task,) = fly(imager(routing=routing), overrides=overrides, policy="always-edge").tasks
        assert (task.status, task.processed_at) == ("delivered", ["GS"])


class Wary(Policy):
    """Sends raw data to the ground, however dear, and never to a helper."""

    def decide(self, job, options):
        return next((one for one in options if one.feasible and not one.edge_share), None)


def test_the_source_may_turn_its_helper_down():
    scenario = imager(policy=f"{__name__}:Wary")
    (task,) = fly(scenario, overrides={"traffic.deadline_s": 2000}, allow_code=True).tasks
    assert [option.helpers for option in task.options] == [(), ("S1",)]
    assert (task.status, task.processed_at) == ("delivered", ["GS"])


@pytest.mark.parametrize("mode", ["inproc", "processes"])
def test_a_recording_of_helping_replays_and_passes_its_audit(tmp_path, mode):
    tasks = [{"source": "S0"}] * 3 + [{"source": "S0", "size_bits": 6e8}]
    faults = [{"kind": "reboot", "satellite": "S1", "at_s": 50, "duration_s": 5}]
    path = tmp_path / "run.mcap"
    result = sim.run(star(helpers=2, tasks=tasks, faults=faults), mode=mode, record=path)
    assert len(result.tasks[-1].processed_at) > 1
    assert sim.replay(path).agrees
    assert not sim.audit(path).breaches


def test_the_key_is_refused_with_another_routing():
    with pytest.raises(InputError, match=r"planner\.processing.*contact routing"):
        fly(star(routing="exact"))


def test_the_products_of_any_ranges_fit_together():
    draw = random.Random(0)
    for _ in range(300):
        size_bits, reduction = draw.uniform(1, 1e12), 10 ** draw.uniform(0, 13)
        cuts = [0, *sorted(draw.uniform(0, size_bits) // 8 * 8 for _ in range(3)), size_bits]
        first, *rest = pairwise(cuts)
        products = [product_ranges((one,), size_bits, reduction) for one in rest]
        assert is_covered((first,), union(*products), size_bits, reduction)
        assert union(*products[:-1], product_ranges((first,), size_bits, reduction)) != whole(
            size_bits / reduction
        )


def test_the_bound_of_a_large_fleet_can_be_written_as_json(monkeypatch):
    monkeypatch.setattr("sim.analysis.bound.bound._COLUMNS_TO_EASE", 0)
    assert json.loads(sim.bound(star(40)).to_json())["limits"][0]["kind"] == "processor"
