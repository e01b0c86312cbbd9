"""Reading a file of elements or ephemerides in any form, which its content tells."""

import re
from collections.abc import Callable, Sequence

from common.errors import InputError
from sim.model.files.archives import File, is_zip, unpack
from sim.model.files.elements import oem, omm
from sim.model.files.elements.arcs import Segment
from sim.model.files.elements.checks import check_count
from sim.model.files.elements.identity import ElementSet
from sim.model.files.elements.starlink import is_starlink, read_starlink
from sim.model.files.elements.tle import has_tle, read_tle
from sim.model.files.elements.wrapped import is_tle_table, read_json, read_tle_table, read_xml
from sim.model.files.text import is_json, is_xml, parse_xml, read_text

_MESSAGE = re.compile(r"^[ \t]*CCSDS_([A-Z]{3})_VERS[ \t]*=", re.MULTILINE | re.IGNORECASE)
_OMM_KVN = re.compile(r"^[ \t]*MEAN_MOTION[ \t]*=", re.MULTILINE | re.IGNORECASE)
_OEM_KVN = re.compile(r"^[ \t]*META_START", re.MULTILINE | re.IGNORECASE)
_XML_SEGMENT = re.compile(r"<(?:\w++:)?segment[\s>/]")
_JSON_LINES = re.compile(r'\s*+\[\s*+[\["]')  # a list of a TLE's lines, or of such lists
_OMM_CSV = re.compile(r"MEAN[_ ]?(MOTION|ANOMALY)", re.IGNORECASE)


CheckFleet = Callable[[int], None]


def read_elements(
    content: bytes, label: str, check_fleet: CheckFleet | None = None
) -> list[ElementSet | Segment]:
    """Return a file's sets and segments in its order. Their names may repeat, or be empty.

    `check_fleet` is told how many satellites a CCSDS message has at least, before the slow work on it begins.
    """
    found: list[ElementSet | Segment] = []
    for file in unpack(content, label):
        own = _read(file, check_fleet)
        if not own:
            raise InputError(f"{file.label}: holds no TLE or OMM elements, and no OEM")
        found += own
        check_count(len(found), label)
    return found


def _read(file: File, check_fleet: CheckFleet | None) -> Sequence[ElementSet | Segment]:
    content, label = file
    if is_zip(content):
        return omm.read_sheet(content, label)
    text = read_text(content, label, holds_data=has_tle)
    kind = _kvn_kind(text)
    # A bulletin's prose may begin as any other form does. Only XML can hold a TLE's lines as they are.
    if not kind and has_tle(text) and not (is_xml(text) and text.rstrip().endswith(">")):
        return read_tle(text, label)
    if check_fleet and (kind == "OEM" or (is_xml(text) and "stateVector" in text)):
        check_fleet(oem.fewest_named(text))
    if is_xml(text):
        return _read_xml(text, label)
    if is_json(text) or _JSON_LINES.match(text):
        return read_json(text, label)
    if is_starlink(text):
        return [read_starlink(text, label)]
    match kind:
        case "OMM":
            return omm.read_kvn(text, label)
        case "OEM":
            return oem.read_kvn(text, label)
        case "" if _OMM_CSV.search(text):
            return omm.read_sheet(text, label)
        case "" if is_tle_table(text):
            return read_tle_table(text, label)
        case "":
            return read_tle(text, label)
        case _:
            raise InputError(f"{label}: is a CCSDS {kind}, and orbits are read from OMM, OEM or TLE")


def _read_xml(text: str, label: str) -> list[ElementSet | Segment]:
    check_count(len(_XML_SEGMENT.findall(text)), label)
    found: list[ElementSet | Segment] = []
    root, created = parse_xml(text, label), ""
    for element in root.iter():
        if element.tag == "header":
            created = element.findtext("CREATION_DATE", "")
        elif element.tag == "segment":
            place = f"{label}, segment {len(found) + 1}"
            signs_of_oem = (element.find("metadata/START_TIME"), element.find("data/stateVector[2]"))
            if signs_of_oem == (None, None):
                found.append(omm.read_xml_segment(element, place))
            else:
                found.append(oem.read_xml_segment(element, place, created))
    return found or list(read_xml(root, label))


def _kvn_kind(text: str) -> str:
    """Return the kind of CCSDS message that the text is, such as OEM, or "" if it is none."""
    if header := _MESSAGE.search(text):
        return header[1].upper()
    if _OMM_KVN.search(text):
        return "OMM"
    return "OEM" if _OEM_KVN.search(text) else ""
