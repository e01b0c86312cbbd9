"""The agent in C, built for this machine, against `conform` and against the agent in Python."""

import random
from functools import partial

import pytest
from msgspec import Raw

from common.errors import EmulationError, InputError, ProtocolError
from common.protocol.codec import decode_message, encode, pack_frame, unpack_frame, with_crc
from common.protocol.messages import Boot, Receive, Sensors, Step
from common.protocol.packets import PLANNER, Hop, Plan, Route
from sim.engine.configs import agent_config
from sim.model.mission.opening import open_mission
from sim.runtime.launch.options import Launch
from sim.runtime.outside.attachment import attached
from tests.examples.c_agent import build, fly_fleet, needs_compiler
from tests.sim.runtime.outside.bench import run_with
from tests.support import ROOT, chain, drawn, sat2c

pytestmark = needs_compiler


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    return build(ROOT / "examples" / "c_agent", tmp_path_factory.mktemp("c_agent"))


@pytest.fixture
def fly(agent, tmp_path):
    return partial(fly_fleet, agent, tmp_path)


def test_it_conforms(agent):
    finished = sat2c("conform", "--", agent, "{id}", "{device}")
    assert finished.returncode == 0, finished.stdout


FORK = {"S0-S1": 2183, "S1-GS": 900, "S0-S2": 3000, "S2-GS": 900}
SAME_AS_PYTHON = {
    "chain": "chain",
    "slack, tight and hopeless deadlines": ROOT / "tests" / "regression" / "deadlines.toml",
    "a low budget": chain(2183, 2183, 900, satellites={"S1": {"power_budget_w": 3}}),
    "a link that goes": drawn(
        FORK, ["S0"], faults=[{"kind": "link-out", "link": ["S1", "GS"], "at_s": 0.005}]
    ),
    "a reset with custody": chain(2183, 900, faults=[{"kind": "reboot", "satellite": "S1", "at_s": 0.0085}]),
    "late data that is kept": chain(2183, 900, task={"deadline_s": 0.1}, duration_s=30),
    "shared relays": drawn({"S0-S2": 2183, "S1-S2": 3000, "S2-GS": 900}, ["S0", "S1", "S0"])
    | {"planner": {"share_relays": True}},
}


@pytest.mark.parametrize("scenario", SAME_AS_PYTHON.values(), ids=SAME_AS_PYTHON)
def test_it_gives_the_result_of_the_agent_in_python(fly, scenario):
    result, expected = fly(scenario), run_with(None, (), scenario)
    assert (result.digest, result.violations) == (expected.digest, [])
    assert any(task.arrived for task in result.tasks)


def test_beyond_its_bounds_it_gives_tasks_up_by_name(fly):
    result = fly(drawn({"S0-GS": 900}, ["S0"] * 18, duration_s=100))
    assert all(task.arrived for task in result.tasks[:16])
    assert [task.reason for task in result.tasks[16:]] == ["its source had no room to store it"] * 2


def test_a_run_that_it_cannot_serve_ends_with_the_cause(fly, tmp_path):
    (tmp_path / "image").write_bytes(bytes(5000))
    with pytest.raises(InputError, match=r"S0 takes messages of at most 4,096 bytes, and the file of T0"):
        fly(chain(900, task={"file": str(tmp_path / "image"), "processor": "compress"}))
    with pytest.raises(EmulationError, match="knows no radio modes"):
        fly(chain(900, radio={"modes": "dvb-s2"}))


def test_it_takes_a_damaged_plan_only_if_the_harness_s_own_decoder_does(agent):
    config, draws = agent_config(open_mission("chain", {}), "S0"), random.Random(1)
    hops = (Hop("Sé", 5.0, 9e5, 20.0), Hop("GS", 5.0, 9e5, 20.0))
    good, answered = pack_frame(Plan(1, 0.0, 60.0, (Route("T0", 1, 60.0, hops),)))[:-4], []
    with attached(
        [["S0"]], Launch.of("inproc", external="S0", command=[agent, "S0", "{device}"])
    ) as attachment:
        gateway = attachment.gateway
        gateway.await_nodes(20)
        gateway.exchange("S0", encode(Step("S0", 1, 0.0, Boot("agent", Raw(encode(config))))), 20)
        for sequence in range(2, 600):
            body = bytearray(good)
            body[draws.randrange(len(body))] = draws.randrange(256)
            step = Step("S0", sequence, 0.0, Receive(PLANNER, with_crc(bytes(body))), Sensors())
            actions = decode_message(gateway.exchange("S0", encode(step), 20)).actions
            answered.append(bool(actions))
            assert bool(actions) == is_plan(step.event.frame), body
    assert 50 < sum(answered) < 500


def is_plan(frame):
    try:
        return isinstance(unpack_frame(frame), Plan)
    except ProtocolError:
        return False
