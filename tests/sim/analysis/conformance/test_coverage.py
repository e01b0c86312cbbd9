"""Every rule of the protocol that binds an agent belongs to a numbered requirement.

The page's section "Requirements" has the rules. A sentence that gives an order anywhere else fails here.
"""

import re

import pytest

from sim.analysis.conformance.catalogue import REQUIREMENTS
from tests.support import ROOT

PAGE = (ROOT / "docs/protocol.md").read_text(encoding="utf-8")
TABLES = re.compile(r"^\| Requirement \| Rule \|\n\|---\|---\|\n((?:\|.*\n)+)", re.MULTILINE)
VERBS = (
    "accept|allow|answer|always|apply|ask|change|choose|connect|correct|count|decide|do|drop|expect|find|"
    "follow|forget|give|hold|ignore|keep|leave|load|never|pass|process|radiate|refuse|repeat|replace|report|"
    "say|scale|send|set|start|stop|store|take|tell|transmit|treat|try|use|wait|weigh"
)
# An imperative opens a sentence or a cell, or follows an opening clause such as "If it is late,".
ORDER = re.compile(
    rf"(?:^|[|.:*] |, so |\b(?:If|On|With|Unless|After|When|Once|As|At|For)\b[^.|]*, )(?i:{VERBS}) "
    r"|\b(?:must|should|shall)\b"
)


def orders_outside_the_requirements(page):
    text = re.sub(r"```.*?```", "", TABLES.sub("", page), flags=re.DOTALL)
    blocks = re.split(r"\n\n|\n(?=\||- |\d+\. )", text)
    return [block for block in blocks if ORDER.search(" ".join(block.removeprefix("- ").split()))]


def test_the_tables_have_each_requirement_once_under_its_title():
    rows = [row.split("|")[1].strip() for table in TABLES.findall(PAGE) for row in table.splitlines()]
    in_catalogue = [f"R{number} {requirement.title}" for number, requirement in REQUIREMENTS.items()]
    assert sorted(filter(None, rows)) == sorted(in_catalogue)


def test_each_table_begins_with_a_numbered_requirement():
    assert all(re.match(r"\| R\d+ ", table) for table in TABLES.findall(PAGE))


def test_each_row_of_a_requirement_is_recognised_as_an_order():
    rows = [row for table in TABLES.findall(PAGE) for row in table.splitlines()]
    assert [row for row in rows if not ORDER.search(row)] == []


def test_no_order_stands_outside_the_requirements():
    assert orders_outside_the_requirements(PAGE) == []


@pytest.mark.parametrize(
    "rule",
    [
        "Never transmit at night.",
        "The night is long. An agent must be quiet then.",
        "If it is night, keep the data.",
        "- Refuse a plan at night.",
        "| | `quiet` | bool | false | Do not transmit |",
    ],
)
def test_a_new_rule_without_a_requirement_is_noticed(rule):
    page = PAGE.replace("## Examples", f"{rule}\n\n## Examples")
    assert orders_outside_the_requirements(page) == [rule]
