"""JUnit XML, with one test case a file or a requirement."""

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from common.logs import printable


class Case(NamedTuple):
    """One test case. `status` is the exit status that its file would give alone, and `text` says why."""

    name: str
    status: int
    text: str
    time_s: float
    skipped: bool = False


def junit_xml(suite: str, cases: Sequence[Case]) -> bytes:
    totals = {
        "name": suite,
        "tests": str(len(cases)),
        "failures": str(sum(case.status == 1 for case in cases)),
        "errors": str(sum(case.status > 1 for case in cases)),
        "time": f"{sum(case.time_s for case in cases):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    # Jenkins's schema allows this count on a suite, but not on the root.
    group = ElementTree.SubElement(
        root, "testsuite", totals, skipped=str(sum(case.skipped for case in cases))
    )
    for case in cases:
        # XML cannot hold control characters, even escaped.
        name, text = printable(case.name), printable(case.text)
        element = ElementTree.SubElement(
            group, "testcase", classname=suite, name=name, time=f"{case.time_s:.3f}"
        )
        if case.status:
            tag = "failure" if case.status == 1 else "error"
            ElementTree.SubElement(element, tag, message=text.partition("\n")[0]).text = text
        elif case.skipped:
            ElementTree.SubElement(element, "skipped", message=text)
        elif text:
            ElementTree.SubElement(element, "system-out").text = text
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return document + b"\n"
