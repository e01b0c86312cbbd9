import json
from random import Random

import numpy as np
import pytest

import sim
from common import InputError
from sim.model.scenario.load import bundled_names, bundled_path, load_scenario
from sim.model.scenario.settings import Settings
from tests.support import drawn, sat2c

TEXT = """format = 1
[network]
stations = ["Tromsø"]
links = [{ a = "S0", b = "S1", distance_km = 2183 }, { a = "S1", b = "Tromsø", distance_km = 900 }]
[satellites.S0]
power_budget_w = 2
[[tasks]]
source = "S0"
size_bits = 1.2e6
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
def test_a_scenario_loads_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "clean.toml").write_text(TEXT, "utf-8")
    (tmp_path / "saved.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_scenario(tmp_path / "saved.toml").settings == load_scenario(tmp_path / "clean.toml").settings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("size_bits", "size_bit", "line 9: tasks[0].size_bit: unknown key; did you mean 'size_bits'?"),
        (
            "format = 1",
            "frequency_hz = 1",
            "line 1: frequency_hz: unknown key here; did you mean 'cpu.frequency_hz'?",
        ),
        ("1.2e6", '"big"', "line 9: tasks[0].size_bits: must be a number above zero"),
        ("1.2e6", "nan", "tasks[0].size_bits: must be a number above zero, from 1e-9 to 1e15, not nan"),
        ("1.2e6", "inf", "tasks[0].size_bits: must be"),
        ("1.2e6", "true", "not true"),
        ("w = 2", "w = 0", "line 6: satellites.S0.power_budget_w: must be a number above zero"),
        ("= 900", "= -900", "line 4: network.links[1].distance_km: must be"),
        (
            'source = "S0"',
            'source = "S00"',
            "line 8: tasks[0].source: unknown satellite 'S00'; did you mean 'S0'?",
        ),
        ('source = "S0"', 'source = "Tromsø"', "is a station"),
        ('source = "S0"', "", "line 7: tasks[0]: needs the key 'source'"),
        ("satellites.S0", "satellites.S9", "line 5: satellites.S9: unknown satellite"),
        ("size_bits = 1.2e6", 'file = "gone.png"', "gone.png: cannot read it: No such file"),
        ("format = 1", "format = 2", "reads format 1, not 2"),
        ("format = 1", 'policy = "max_power"', "did you mean 'max-power'?"),
        ("format = 1", "[constellation]", "not both"),
        ('b = "S1"', 'b = "S0"', "joins 'S0' to itself"),
        ("[[tasks]]", "[[tasks]", "not valid TOML"),
        ("[[tasks]]", "[tasks]", "tasks: must be a list"),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_cause(tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(InputError) as raised:
        sim.plan(path)
    assert str(raised.value).startswith(str(path))
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"constellation.planes": 10_000}, "200,000 satellites is over the limit of 20,000"),
        ({"traffic.count": 10**9}, "limit of 100,000"),
        ({"traffic.rate_per_s": 1e6, "duration_s": 1e6}, "limit of 100,000"),
        ({"traffic.count": 141}, "spread them with duration_s"),
        ({"tasks.3.source": "S0"}, "tasks"),
        ({"faults": [{"kind": "reboot"}]}, "a reboot fault needs the key 'satellite'"),
        ({"faults": [{"kind": "death", "satellite": "S1", "loss_db": 3}]}, "means nothing to a death fault"),
    ],
)
def test_limits_and_overrides_are_checked(overrides, message):
    with pytest.raises(InputError, match=message):
        sim.plan("paper", overrides=overrides)


@pytest.mark.parametrize(
    "arguments", [("run", "missing.toml"), ("run", "papr"), ("plan", "paper", "--set", "seed"), ("init", "x")]
)
def test_the_program_refuses_with_one_line_and_status_2(arguments):
    finished = sat2c(*arguments)
    assert (finished.returncode, finished.stdout, finished.stderr.count("\n")) == (2, "", 1)


def test_the_paper_scenario_spells_out_the_defaults():
    assert sim.run({}, mode="inproc").digest == sim.run("paper", mode="inproc").digest
    assert load_scenario("paper").settings.radio == Settings().radio


@pytest.mark.parametrize("name", bundled_names())
def test_what_init_prints_can_be_planned_from_any_folder(tmp_path, name):
    (tmp_path / "mine.toml").write_text(sat2c("init", name).stdout, "utf-8")
    brief = {"duration_s": 600, "traffic.count": 10} if name in ("day", "imaging", "overload") else {}
    brief |= {"routing": "exact", "planner.processing": "source"} if name == "wildfire" else {}
    assert sim.plan(tmp_path / "mine.toml", overrides=brief).tasks == sim.plan(name, overrides=brief).tasks


def test_mutated_scenarios_get_only_clean_refusals(tmp_path):
    draws, path, refused = Random(1), tmp_path / "mutant.toml", 0
    samples = [TEXT.encode(), bundled_path("paper").read_bytes(), bundled_path("chain").read_bytes()]
    junk = [b"0", b"-", b"e99", b"[", b"]]", b'"', b"{}", b"[]", b"\n", b".", b"nan", b"#", b""]
    for _ in range(500):
        content = draws.choice(samples)
        for _ in range(draws.randint(1, 3)):
            at = draws.randrange(len(content))
            content = (
                content[:at] + draws.choice([*junk, draws.randbytes(3)]) + content[at + draws.randrange(4) :]
            )
        path.write_bytes(content if draws.random() < 0.95 else draws.randbytes(80))
        try:
            sim.plan(path)
        except InputError as error:
            assert str(path) in str(error)
            refused += 1
    assert 200 < refused < 490


def test_names_stay_text_in_the_terminal(tmp_path):
    path = tmp_path / "names.toml"
    path.write_text(TEXT.replace("S1", "[bold]x\\u001b[2J") + 'id = ":smile:"\n', "utf-8")
    finished = sat2c("run", path, "--mode", "inproc", "--log-level", "info")
    assert "[bold]x\\x1b[2J" in finished.stdout
    assert ":smile:" in finished.stdout
    assert "\x1b" not in finished.stdout + finished.stderr


def test_logs_can_be_json_lines():
    finished = sat2c("run", "chain", "--mode", "inproc", "--log-level", "info", "--log-format", "json")
    events = [json.loads(line)["event"] for line in finished.stderr.splitlines()]
    assert events == ["released", "routed", "decided", "delivered"]


def test_numpy_numbers_are_numbers():
    ours = sim.plan("paper", seed=np.int64(3), overrides={"traffic.deadline_s": np.float32(2)})
    assert ours == sim.plan("paper", seed=3, overrides={"traffic.deadline_s": 2})


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"traffic": {"seed": 1}}, "above the first table"),
        ({"tasks": {"source": "S0"}}, "two brackets"),
        (drawn({"S0-gs": 600}, ["S0"]), "the station 'GS' would have no link"),
        ({"policy": "./own.py:Mine"}, "as in own:Mine"),
    ],
)
def test_common_slips_get_a_hint(scenario, message):
    with pytest.raises(InputError, match=message):
        sim.plan(scenario, allow_code=True)
