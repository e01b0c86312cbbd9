"""docs/faults.md is held to the mix that campaigns draw."""

import re

from sim.analysis.stress.mix import MIX
from tests.support import ROOT


def test_the_page_has_every_draw_with_its_chance():
    page = (ROOT / "docs" / "faults.md").read_text(encoding="utf-8")
    documented = re.findall(r"^\| ([a-z -]+) \| (\d+%) \|", page, re.MULTILINE)
    assert sorted(documented) == sorted((draw.name, f"{draw.chance:.0%}") for draw in MIX)
