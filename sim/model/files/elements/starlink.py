"""Ephemerides in the text form that Starlink publishes.

A few lines of heading come first. Each state is a line with a UTC epoch as yyyydddhhmmss, and a position and
a velocity in EME2000. Lines of covariance may follow it. Only the file's name says which satellite it is.
"""

import re
from pathlib import PurePosixPath

from common.errors import InputError
from sim.model.files.elements.arcs import Segment
from sim.model.files.elements.oem import WrittenSegment, read_segment
from sim.model.files.text import one_line, quoted

_EPOCH = r"(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)"
_STATE = re.compile(rf"^[ \t]*{_EPOCH}(?=[ \t]+[+-]?\d)", re.MULTILINE)
_CREATED = re.compile(r"created ?:(.*)", re.IGNORECASE)
_COVARIANCE = re.compile(r"(?![ \t]*\d{9})[-+.\dEeDd \t]*")
# As in MEME_44714_STARLINK-1008_1171155_Operational_1461326100_UNCLASSIFIED.txt
_FILE_NAME = re.compile(r"MEME_(\d+)_(.+?)(?:_\d{7}_.*|_(?:Operational|Special).*)?$", re.IGNORECASE)
_SUFFIXES = re.compile(r"(\.[A-Za-z]{2,4})+$")
_METADATA = {"CENTER_NAME": "EARTH", "REF_FRAME": "EME2000", "TIME_SYSTEM": "UTC"}


def is_starlink(text: str) -> bool:
    return bool(_STATE.search(text[: 2**12]))


def read_starlink(text: str, label: str) -> Segment:
    written = WrittenSegment(label, _METADATA | _identity(label))
    for number, line in enumerate(text.split("\n"), start=1):
        if written.states and _COVARIANCE.fullmatch(line):
            continue
        epoch, fields = _STATE.match(line), line.split()
        if epoch and len(fields) == 7:
            time = "{}-{}T{}:{}:{}".format(*epoch.groups())
            written.states.append((f"line {number}", [time, *fields[1:]]))
        elif epoch or written.states:
            cause = f"{quoted(one_line(line))} is not an epoch with a position and a velocity"
            raise InputError(f"{label}, line {number}: {cause}")
        elif created := _CREATED.match(one_line(line)):
            written.created = created[1]
    return read_segment(written, label)


def _identity(label: str) -> dict[str, str]:
    """Return the number and the name in the file's name. A file that was renamed gives its own name."""
    stem = _SUFFIXES.sub("", PurePosixPath(label.replace("\\", "/")).name)
    if parts := _FILE_NAME.search(stem):
        return {"OBJECT_ID": parts[1], "OBJECT_NAME": parts[2]}
    return {"OBJECT_NAME": stem}
