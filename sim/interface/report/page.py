"""Puts the template, the style, the script and the data into one file."""

import gzip
from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import msgspec
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from common.errors import InputError
from common.logs import printable
from sim.interface.report.data import gather
from sim.interface.report.run import Run
from sim.interface.report.savings import Baselines, saving_over
from sim.interface.report.scene.coast import ATLAS
from sim.model.results.priorities import value_due
from sim.model.results.shortfalls import (
    describe_flat_batteries,
    describe_no_contact,
    describe_other_statuses,
    describe_share_of_bound,
    shortfalls_of,
)
from sim.model.results.units import amount, percent, with_unit

MAX_RUNS = 20

_ASSETS = Path(__file__).with_name("assets")
# They share one scope, and each uses only those before it while it loads.
_SCRIPTS = ("dom", "format", "model", "scale", "surface", "marks", "painter", "map", "player", "charts")
_SCRIPTS_OF_PANELS = ("lane-views", "lanes", "task-panel", "node-panel", "run-panel", "table", "main")


def check_run_count(count: int) -> None:
    if count > MAX_RUNS:
        raise InputError(f"one page compares at most {MAX_RUNS} runs, not {count:,}")


def render_page(runs: Sequence[Run], baselines: Baselines | None) -> bytes:
    """Return the page. Its verdict is plain HTML, so that it shows even where a viewer forbids scripts."""
    names = _distinct_names(runs)
    verdicts = [
        {
            "name": name,
            "run": run,
            "baselines": baselines.compare(run) if baselines else None,
            "over_first": saving_over(run.result, runs[0].result, names[0]),
            "shortfalls": shortfalls_of(run.result.tasks),
            "other_statuses": describe_other_statuses(run.result),
            "flat_batteries": describe_flat_batteries(run.result),
            "share_of_bound": describe_share_of_bound(run.result),
            "no_contact": describe_no_contact(run.result.bound) if run.result.bound else "",
            "value_due": value_due(run.result.tasks),
        }
        for run, name in zip(runs, names, strict=True)
    ]
    style = _read("style.css") + _read("explorer.css")
    script = '"use strict";\n' + "\n".join(_read(f"script/{n}.js") for n in _SCRIPTS + _SCRIPTS_OF_PANELS)
    data = gzip.compress(msgspec.json.encode(gather(runs, names)), compresslevel=6, mtime=0)
    templates = Environment(
        loader=FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"unit": with_unit, "count": "{:,}".format, "printable": printable}
    templates.filters |= {"amount": amount, "percent": percent}
    page = templates.get_template("page.html").render(
        verdicts=verdicts,
        style=style,
        style_hash=_fingerprint(style),
        script=script,
        script_hash=_fingerprint(script),
        data=b64encode(data).decode(),
        release=version("sat2c"),
        atlas_notice=(ATLAS / "LICENSE").read_text(encoding="utf-8"),
    )
    return page.encode()


def _distinct_names(runs: Sequence[Run]) -> list[str]:
    names = [printable(run.name) for run in runs]
    return [f"{name} ({n + 1})" if names.count(name) > 1 else name for n, name in enumerate(names)]


def _read(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _fingerprint(text: str) -> str:
    """Return the hash by which the content security policy admits the page's own style or script."""
    return "sha256-" + b64encode(sha256(text.encode()).digest()).decode()
