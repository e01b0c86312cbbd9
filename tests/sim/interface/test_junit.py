"""The JUnit file keeps to what `junit-10.xsd`, the schema of Jenkins's xUnit plugin, allows."""

from xml.etree import ElementTree

from sim.interface.cli.junit import Case, junit_xml

TOTALS = {"name", "tests", "failures", "errors"}
OUTCOME = (set(), {"type", "message"}, set())
# For each element: the attributes that the schema requires, those that it also allows, and its children.
SCHEMA = {
    "testsuites": (set(), {*TOTALS, "time"}, {"testsuite"}),
    "testsuite": (TOTALS, {"time", "skipped", "timestamp", "hostname"}, {"testcase", "properties"}),
    "testcase": ({"name"}, {"time", "classname"}, {"failure", "error", "skipped", "system-out"}),
    "failure": OUTCOME,
    "error": OUTCOME,
    "skipped": OUTCOME,
    "system-out": (set(), set(), set()),
}


def test_every_kind_of_case_fits_the_schema():
    cases = [Case(f"status {status}", status, "why\nand more", 0.5) for status in range(4)]
    root = ElementTree.fromstring(junit_xml("suite", [*cases, Case("optional", 0, "why", 0, skipped=True)]))
    assert {element.tag for element in root.iter()} == set(SCHEMA)
    for element in root.iter():
        required, optional, children = SCHEMA[element.tag]
        assert required <= set(element.attrib) <= required | optional, element.tag
        assert {child.tag for child in element} <= children
    assert [root[0].get(key) for key in ("tests", "failures", "errors", "skipped")] == ["5", "1", "2", "1"]
