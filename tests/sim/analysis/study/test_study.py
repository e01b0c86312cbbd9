import csv
import json
from xml.etree import ElementTree

import msgspec
import pytest
from msgspec.structs import replace
from PIL import Image

from common.errors import InputError
from sim.analysis.study import figures, output
from sim.analysis.study.design import parse_sweeps
from sim.analysis.study.result import Study
from sim.analysis.study.runner import run_study
from sim.interface.terminal.study import print_study
from tests.support import chain, sat2c, sat2c_here, sat2c_json


def names(study):
    return [f"{row.policy}/{row.routing}" for row in study.rows]


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_papers_set_up_agrees_with_an_independent_implementation():
    """Its 1,000 runs gave 37.9 nJ/bit, 21% at the edge, and savings of 14.0%, 33.7% and 13.1%."""
    sat2c_row, *_, waiting, exact, adaptive = run_study("paper", runs=100, workers=1).rows

    def agrees(expected, interval):
        return abs(expected - sum(interval) / 2) <= 0.75 * (interval[1] - interval[0])  # three deviations

    assert agrees(37.9e-9, sat2c_row.mean_energy_per_bit_j_ci95)
    assert agrees(0.21, sat2c_row.edge_share_ci95)
    for expected, saving in zip((0.140, 0.337, 0.131), sat2c_row.savings, strict=False):
        assert agrees(expected, saving.share_ci95)
    assert adaptive.savings[0].share >= 0.55
    assert adaptive.delivered_share == adaptive.arrived_share == exact.delivered_share == 1
    assert waiting.delivered_share < 0.2 < waiting.arrived_share == 1
    assert waiting.mean_latency_s > 100 * sat2c_row.mean_latency_s


def test_the_result_does_not_depend_on_the_workers_or_the_other_rows():
    alone = run_study("paper", runs=40, policy="sat2c,adaptive", workers=1)
    assert sat2c_json(
        "study", "paper", "--runs", 40, "--policy", "sat2c,adaptive", "--workers", 3
    ) == json.loads(alone.to_json())
    (single,) = run_study("paper", runs=40, policy="adaptive", workers=1).rows
    assert single.mean_energy_per_bit_j == alone.rows[-1].mean_energy_per_bit_j
    assert run_study("paper", runs=40, policy="adaptive", seed=1, workers=1).rows != [single]


def test_policies_select_rows_and_routings_add_them():
    default = names(run_study("chain", runs=1))
    assert default == [
        *(f"{p}/greedy" for p in ("sat2c", "always-cloud", "always-edge", "max-power", "store-and-forward")),
        *("sat2c/exact", "adaptive/exact"),
    ]
    assert names(run_study("chain", runs=1, routing="energy")) == [*default, "sat2c/energy"]
    assert names(run_study("chain", runs=1, policy="sat2c")) == ["sat2c/greedy", "sat2c/exact"]
    chosen = run_study("chain", runs=1, policy=["max-power", "adaptive"], routing="energy")
    assert names(chosen) == ["max-power/energy", "adaptive/energy"]


def test_rows_that_plan_over_contacts_are_emulated():
    study = run_study(chain(900, routing="contact"), runs=1, policy="sat2c,always-edge")
    assert names(study) == ["sat2c/contact", "always-edge/contact"]
    study = run_study(chain(900), runs=1, policy="sat2c", routing="exact,contact")
    assert [(row.emulated_runs, row.delivered_share) for row in study.rows] == [(0, 1), (1, 1)]


def test_any_key_can_be_swept():
    sweep = parse_sweeps(["tasks.0.deadline_s=10,2,0.5", "policy=sat2c,always-cloud"])
    rows = run_study("chain", runs=2, routing="exact", sweep=sweep, workers=1).rows
    assert [tuple(row.sweep.values()) for row in rows[:3]] == [
        (10, "sat2c"),
        (10, "always-cloud"),
        (2, "sat2c"),
    ]
    energies_j = [1.2e6 * (row.mean_energy_per_bit_j or 0) for row in rows]
    assert energies_j == pytest.approx([0.08174276, *[0.1057211] * 3, 0, 0], rel=1e-6)


def test_a_fixed_instant_is_pointed_out():
    study = run_study({"start": "2026-03-01T00:00:00Z"}, runs=2, policy="always-cloud", workers=1)
    assert "starts at the same time" in study.notes[0]


def test_out_holds_the_tables_and_the_papers_figures(tmp_path):
    printed = sat2c_json("study", "paper", "--runs", 3, "--out", tmp_path, "--workers", 1)
    assert json.loads((tmp_path / "study.json").read_text()) == printed
    for row, line in zip(printed["rows"], read_csv(tmp_path / "study.csv"), strict=True):
        assert (line["policy"], float(line["mean_latency_s"])) == (row["policy"], row["mean_latency_s"])
        assert float(line["edge_share_ci95_high"]) == row["edge_share_ci95"][1]
    assert len(read_csv(tmp_path / "savings.csv")) == 7 * 6
    for number in range(2, 6):
        assert Image.open(tmp_path / f"figure{number}.png").width >= 1500
        assert ElementTree.parse(tmp_path / f"figure{number}.svg").getroot().tag.endswith("svg")
    for name in ("figure4.csv", "figure5.csv"):  # a faster clock offloads more, and a higher reduction less
        shares = [
            float(line["edge_share"]) for line in read_csv(tmp_path / name) if line["policy"] == "sat2c"
        ]
        assert shares == sorted(shares, reverse=name == "figure4.csv")
        assert shares[0] != shares[-1]
    spent = {
        (line["sweep.traffic.deadline_s"], line["policy"], line["routing"]): float(
            line["mean_energy_per_bit_j"]
        )
        for line in read_csv(tmp_path / "deadlines.csv")
    }
    assert len(spent) == 4 * 6
    assert (
        spent["3600", "adaptive", "contact"]
        < spent["3600", "sat2c", "contact"]
        < spent["3600", "sat2c", "greedy"] / 5
    )
    assert {path.name for path in tmp_path.iterdir()} == set(output.file_names(sweep=False, deadlines=True))


def test_a_sweep_shows_each_share_on_time_with_its_interval_in_the_table_and_the_picture(tmp_path):
    flags = ["--runs", 4, "--policy", "sat2c", "--routing", "exact", "--workers", 1]
    printed = sat2c_here("study", "paper", *flags, "--sweep", "traffic.deadline_s=0.92,10", "--out", tmp_path)
    tight, slack = rows = msgspec.json.decode((tmp_path / "study.json").read_bytes(), type=Study).rows
    low, high = (100 * end for end in tight.delivered_share_ci95)
    share = 100 * tight.delivered_share
    assert 0 < low < share < high and slack.delivered_share == 1
    assert f"{share:.1f} ± {share - low:.1f}%" in printed.stdout

    (panel,) = [axes for axes in figures.sweep(rows).axes if axes.get_ylabel() == "On time (%)"]
    assert panel.lines[0].get_xydata().tolist() == [[0.92, share], [10, 100]]
    assert panel.collections[0].get_segments()[0][:, 1] == pytest.approx([low, high])


def sweep_lines(*flags):
    printed = sat2c_here("study", "chain", "--runs", 1, "--routing", "exact", "--workers", 1, *flags)
    return [line.split() for line in printed.stdout.splitlines() if line.strip("─ ")]


def test_a_sweep_of_one_policy_has_a_row_for_each_value():
    sweeps = ["--sweep", "tasks.0.deadline_s=0.001,10", "--sweep", "tasks.0.id=[red]A"]
    title, header, missed, met, *rest = sweep_lines("--policy", "sat2c", *sweeps)
    assert title == ["sat2c", "(exact)"]
    assert header[:4] == ["tasks.0.deadline_s", "tasks.0.id", "On", "time"]
    assert (missed[:3], met[:3]) == (["0.001", "[red]A", "0.0%"], ["10", "[red]A", "100.0%"])
    assert [line[0] for line in rest[:3]] == ["tasks.0.deadline_s", "0.001", "10"]


def test_a_swept_key_stays_text_in_a_header(capsys):
    study = run_study(chain(900), runs=1, policy="sat2c", routing="exact", workers=1)
    rows = [replace(study.rows[0], sweep={"[red]\x1b.key": value}) for value in (1, 2)]
    print_study(replace(study, rows=rows))
    assert "[red]\\x1b.key" in capsys.readouterr().out


def test_a_sweep_of_several_policies_compares_them_at_each_value():
    lines = sweep_lines("--policy", "sat2c,always-edge", "--sweep", "tasks.0.deadline_s=5,10")
    headings = [line for line in lines if line[0] in ("tasks.0.deadline_s", "Policy")]
    assert [line[2] for line in headings] == ["5", "On", "10", "On"]


def test_users_text_stays_text(tmp_path):
    ids = ["=1+1", r"$\frac$ [red]\x1b"]
    run_study(chain(900), runs=1, policy="sat2c", sweep={"tasks.0.id": ids}, out=tmp_path, workers=1)
    assert {line["sweep.tasks.0.id"] for line in read_csv(tmp_path / "study.csv")} == {"'=1+1", ids[1]}
    assert {path.name for path in tmp_path.iterdir()} == set(output.file_names(sweep=True))


def test_a_study_in_which_nothing_arrives_still_draws(tmp_path):
    study = run_study(chain(900, 900, task={"deadline_s": 1e-3}), runs=1, policy="max-power", out=tmp_path)
    assert (study.rows[0].delivered_share, study.rows[0].mean_energy_per_bit_j) == (0, None)
    assert (tmp_path / "figure3.svg").exists()


def test_your_own_policy_is_emulated_and_cannot_spoil_the_json(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from flight import Policy\nclass Loud(Policy):\n"
        "    def options(self, job):\n        print('hello')\n        return [self.cloud(job)]\n"
    )
    study = sat2c_json("study", "chain", "--runs", 2, "--policy", "always-cloud,mine:Loud", cwd=tmp_path)
    assert [row["emulated_runs"] for row in study["rows"]] == [0, 2]
    assert study["rows"][1]["savings"][0]["share"] == pytest.approx(0, abs=1e-12)


def test_the_table_names_the_cheaper_row_first():
    lines = [" ".join(line.split()) for line in sat2c("study", "chain", "--runs", 2).stdout.splitlines()]
    assert "sat2c (greedy) 22.7 ± 0.0 always-cloud (greedy) 2" in lines
    assert any(line.startswith("adaptive (exact) 59.") for line in lines)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs must be"),
        ({"runs": 10**9}, "1,000,000"),
        ({"policy": "adaptve"}, "did you mean 'adaptive'"),
        ({"routing": "enrgy"}, "did you mean 'energy'"),
        ({"sweep": {"cpu.frequncy_hz": [1e8]}}, "frequency_hz"),
        ({"sweep": {"traffic.reduction": [2, 0]}}, "traffic.reduction"),
        ({"sweep": {"traffic.reduction": []}}, "one value or more"),
        ({"sweep": {"seed": range(40), "traffic.count": range(1, 40)}}, "limit of 1,000"),
        ({"out": __file__}, "cannot write the checkpoint: .* is not a folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message):
    with pytest.raises(InputError, match=message):
        run_study("chain", **options)


@pytest.mark.parametrize("flags", [["seed"], ["seed="], ["=1"], ["seed=1", "seed=2"]])
def test_a_malformed_sweep(flags):
    with pytest.raises(InputError, match="--sweep"):
        parse_sweeps(flags)


def test_the_spread_of_times_the_volume_and_the_energy_are_those_of_the_runs():
    tasks = [{"source": "S0", "size_bits": 1e6 * n, "release_s": 100 * n} for n in range(1, 11)]
    radio = {"downlink": {"rate_bps": 1e6, "dc_power_w": 20}}
    cpu = {"throughput_bps": 2e6, "busy_w": 4, "ground_throughput_bps": 1e12}
    scenario = chain(300, radio=radio, cpu=cpu, traffic={"deadline_s": 50}) | {"tasks": tasks}
    study = run_study(scenario, runs=2, policy="always-cloud,always-edge", workers=1)
    figures = [
        (row.median_latency_s, row.p90_latency_s, row.downlink_bits_per_run, row.energy_per_run_j)
        for row in study.rows
    ]
    assert figures[0] == pytest.approx((5, 9, 55e6, 55 * 20), rel=2e-3)
    assert figures[1] == pytest.approx((5 * 0.75, 9 * 0.75, 55e6 / 4, 55 * (2 + 5)), rel=2e-3)


def test_contact_routing_is_emulated_and_the_optimum_is_not():
    overrides = {"traffic.deadline_s": 120, "traffic.count": 3}
    options = {"runs": 1, "policy": "sat2c", "workers": 1}
    now, waiting, best = run_study(
        "paper", routing="exact,contact,optimum", overrides=overrides, **options
    ).rows
    assert [row.emulated_runs for row in (now, waiting, best)] == [0, 1, 0]
    assert waiting.mean_energy_per_bit_j == pytest.approx(best.mean_energy_per_bit_j, rel=0.05)
    assert waiting.mean_energy_per_bit_j < now.mean_energy_per_bit_j
    with pytest.raises(InputError, match="the optimum needs a constellation"):
        run_study("chain", routing="optimum", **options)
