"""The commands that write pages and CSV files, and what they must never harm."""

import csv
import re

import pytest
import tomli_w

import sim
from common.errors import EmulationError, InputError
from sim.interface.report import recorded_run
from sim.model.results.output import Output
from sim.model.results.sheet import tasks_csv
from tests.support import chain, drawn, sat2c

OWN_CODE = """
from pathlib import Path
from flight import Policy

Path("imported").touch()

class Patient(Policy):
    uses_relays = False

def shrink(content):
    return content[:10]
"""


def test_the_csv_holds_exact_numbers_and_no_formula():
    names = ["=1+1", "+1", "-1", "@SUM(A1)", 'a,"b"', "<script>", "[bold]", "Tromsø"]
    scenario = drawn(
        {f"S{n}-GS": 600 + n for n in range(8)},
        [{"id": name, "source": f"S{n}"} for n, name in enumerate(names)],
    )
    result = sim.run(scenario, mode="inproc")
    rows = list(csv.DictReader(tasks_csv(result).decode().splitlines()))
    assert [row["id"] for row in rows] == [f"'{name}" for name in names[:4]] + names[4:]
    assert [(float(r["energy_j"]), float(r["powers_w"]), r["route"]) for r in rows] == [
        (task.energy_j, *task.powers_w, f"{task.source} > GS") for task in result.tasks
    ]


def test_a_recording_gives_the_verdict_of_its_run(tmp_path):
    def figures(name):
        return re.findall(r'<data data-\w+="(.*?)" value="(.*?)"', (tmp_path / name).read_text("utf-8"))

    sim.run("chain", mode="inproc", record=tmp_path / "run.mcap", report=tmp_path / "run.html")
    finished = sat2c("report", "run.mcap", "--out", "new/again.html", cwd=tmp_path)
    assert (finished.returncode, finished.stdout) == (0, "Wrote new/again.html\n")
    assert figures("new/again.html") == figures("run.html")
    assert float(dict(figures("run.html"))["always-cloud"]) == pytest.approx(1 - 0.08174276 / 0.1057211, 1e-5)


def test_a_cut_recording_says_so(tmp_path):
    sim.run("chain", mode="inproc", record=(file := tmp_path / "run.mcap"))
    file.write_bytes(file.read_bytes()[:-100])
    assert sat2c("report", file, "--out", tmp_path / "cut.html", "--no-baselines").returncode == 0
    assert "The recording is cut" in (tmp_path / "cut.html").read_text("utf-8")


def test_a_recordings_code_is_imported_only_with_permission(tmp_path):
    (tmp_path / "own.py").write_text(OWN_CODE)
    task = {"source": "S108", "file": "own.py", "processor": "own:shrink"}
    (tmp_path / "own.toml").write_text(tomli_w.dumps({"policy": "own:Patient", "tasks": [task]}))
    ran = sat2c("run", "own.toml", "--mode", "inproc", "--allow-code", "--record", "own.mcap", cwd=tmp_path)
    assert ran.returncode == 0, ran.stderr
    (tmp_path / "imported").unlink()
    for flags in ([], ["--allow-code"]):
        assert sat2c("report", "own.mcap", "--out", "own.html", *flags, cwd=tmp_path).returncode == 0
        assert (tmp_path / "imported").exists() == bool(flags)
        assert ('data-saving="always-edge"' in (tmp_path / "own.html").read_text("utf-8")) == bool(flags)
    assert recorded_run(str(tmp_path / "own.mcap"), False).moving


def test_several_scenarios_share_a_page_even_if_an_expectation_fails(tmp_path):
    (tmp_path / "<b>.toml").write_text(tomli_w.dumps(chain(900, expect={"delivered": 2})))
    arguments = ("run", "chain", "<b>.toml", "--mode", "inproc", "--report", "both.html", "--csv", "sheets")
    assert sat2c(*arguments, cwd=tmp_path).returncode == 1
    page = (tmp_path / "both.html").read_text("utf-8")
    assert all(text in page for text in ("2 runs compared", "&lt;b&gt;.toml", "Failed <code>"))
    assert sorted(path.name for path in (tmp_path / "sheets").iterdir()) == ["<b>.csv", "chain.csv"]


def test_a_failure_leaves_the_old_files(tmp_path, monkeypatch):
    old = {"old.html": "page", "old.csv": "sheet", "bad.mcap": "no recording", "bad.toml": "unknown = 1"}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    assert sat2c("run", "bad.toml", "--report", "old.html", "--csv", "old.csv", cwd=tmp_path).returncode == 2
    assert sat2c("report", "bad.mcap", "--out", "old.html", cwd=tmp_path).returncode == 2

    def broken(*_):
        raise EmulationError("a node crashed")

    monkeypatch.setattr("sim.runtime.session.Session.finish", broken)
    with pytest.raises(EmulationError):
        sim.run("chain", report=tmp_path / "old.html")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == old


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        (".", "not a regular file"),
        ("image.bin/page.html", "not a folder"),
        ("image.bin", "also uses that file"),
        ("link.html", "also uses that file"),
        ("recording", "also uses that file"),
        ("other.toml", "name for a scenario"),
    ],
)
def test_a_bad_path_is_refused_before_the_run(tmp_path, monkeypatch, path, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "image.bin").write_bytes(b"pixels")
    (tmp_path / "link.html").symlink_to("image.bin")
    with pytest.raises(InputError, match=f"cannot write the report: .*{cause}"):
        sim.run(chain(900, task={"file": "image.bin"}), mode="inproc", record="recording", report=path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["image.bin", "link.html"]


def test_replacing_a_file_keeps_its_link_and_permissions(tmp_path):
    (real := tmp_path / "real.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to(real)
    Output(link, "CSV file").write(b"new")
    assert (link.is_symlink(), real.read_bytes(), real.stat().st_mode & 0o777) == (True, b"new", 0o600)
