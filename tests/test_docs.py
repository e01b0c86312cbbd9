"""The docs' examples run, their links and paths lead somewhere, and they name every field and state."""

import multiprocessing
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from flight import Job, Leg, Option
from flight.data import custody
from flight.policies.base import Itinerary
from ground.planning import backlog
from sim.analysis.routes import PlannedSlot, PlannedTask, Routes
from sim.interface.cli import main
from sim.model.results.model import Computation, Result, Summary, TaskResult, Transmission
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w/-]+\.\w+)\n")
RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
# Most of a short command is its imports, so plain ones are forked from a process that has done those.
# What a newcomer types first, and whatever needs a shell, still starts as it does for a user.
STARTED_COLD = {"README", "tutorial"}
PLAIN_COMMANDS = re.compile(r"(sat2c [\w .,:=/-]+\n)+")
WARM = multiprocessing.get_context("forkserver")
WARM.set_forkserver_preload([__name__, "sim.interface.api", "scipy.sparse.csgraph"])


def name_of(page):
    return "index" if page == ROOT / "docs" / "README.md" else page.stem


def blocks_of(page):
    return BLOCK.findall(page.read_text("utf-8"))


def run_sat2c(line, folder):
    os.chdir(folder)
    sys.argv = shlex.split(line)
    with (folder.parent / "printed").open("w") as printed:
        os.dup2(printed.fileno(), 1)
        os.dup2(printed.fileno(), 2)
    main()


def run_warm(line, folder):
    child = WARM.Process(target=run_sat2c, args=(line, folder))
    child.start()
    child.join(120)
    child.kill()
    printed = (folder.parent / "printed").read_text("utf-8")
    assert child.exitcode == 0, f"{line}\n{printed}"
    return printed


RUNNABLE = [page for page in PAGES if any(kind in RUNNERS for kind, _ in blocks_of(page))]


@pytest.mark.parametrize("page", RUNNABLE, ids=name_of)
def test_the_examples_run(page, tmp_path):
    folder = tmp_path / "work"
    shutil.copytree(ROOT / "examples", folder / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, code in blocks_of(page):
        if named := FILE_NAME.match(code):
            (folder / named[1]).parent.mkdir(exist_ok=True)
            (folder / named[1]).write_text(code, "utf-8")
        elif kind == "sh" and page.stem not in STARTED_COLD and PLAIN_COMMANDS.fullmatch(code):
            shown = ""
            for line in code.splitlines():
                shown += run_warm(line, folder)
        elif kind in RUNNERS:
            command = [*RUNNERS[kind], code]
            ran = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120
            )
            assert ran.returncode == 0, f"{code}\n{ran.stdout}\n{ran.stderr}"
            shown = ran.stdout
        elif kind == "output":
            printed = [line.split() for line in shown.splitlines()]
            for words in map(str.split, code.splitlines()):
                assert words in ([], ["..."], *printed), shown


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_path_into_the_source_exists(page):
    paths = re.findall(r"`((?:common|flight|ground|sim|tests)/[\w/.]*)`", page.read_text("utf-8"))
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize(
    ("page", "kinds"),
    [
        ("policies", [Job, Itinerary, Leg, Option]),
        ("results", [Result, Summary, TaskResult, Computation, Transmission]),
        ("results", [Routes, PlannedTask, PlannedSlot]),
        ("architecture", [custody.Stage, custody.Change, backlog.State, backlog.Change]),
    ],
)
def test_every_field_and_state_is_documented(page, kinds):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    names = [name for kind in kinds for name in getattr(kind, "__struct_fields__", None) or kind.__members__]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_page_is_listed():
    index = ROOT / "docs" / "README.md"
    listed = {index.parent / target for target in re.findall(r"\]\(([^)#]+)\)", index.read_text("utf-8"))}
    assert set((ROOT / "docs").glob("*.md")) - listed - {index} == set()


@pytest.mark.parametrize("package", ["common", "flight", "sim", "sim.testing"])
def test_every_export_exists_and_is_documented(package):
    module, page = import_module(package), (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in module.__all__:
        assert getattr(module, name) and f"`{package}.{name}" in page
