"""docs/telemetry.md is held to the packets, since a decoder can be written from it."""

import re

from sim.runtime.telemetry.definition import APIDS
from tests.support import ROOT


def test_the_page_has_each_packet_with_its_fields_in_order():
    page = (ROOT / "docs" / "telemetry.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \|[^|]*\|(.*)\|$", page, re.MULTILINE)
    documented = [(int(apid), name, tuple(re.findall(r"`(\w+)`", fields))) for apid, name, fields in rows]
    assert documented == [(apid, record.__name__, record.__struct_fields__) for record, apid in APIDS.items()]
