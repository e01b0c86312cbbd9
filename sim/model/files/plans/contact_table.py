"""A contact plan as a table, with a one-way contact in each row."""

import math
import re
from collections.abc import Collection, Sequence

from common.errors import InputError
from common.limits import MAX_CONTACTS, MAX_NAME_CHARS
from common.physics.link import LIGHT_M_PER_S
from ground.network.contacts import Contact
from sim.model.files.columns import Column, Columns, Match, units
from sim.model.files.notation import is_dated, parse_unix_s
from sim.model.files.plans.plan import FIRST_UNIX_S, ContactPlanFile, amount
from sim.model.files.quantities import DURATIONS, LENGTHS, RATES
from sim.model.files.row import Row
from sim.model.files.sheets import SWITCHES, screened
from sim.model.files.table import has_headings, read_table
from sim.model.files.text import quoted

_WHOLE_NUMBER = re.compile(r"\d+([.,]0+)?")
_NO_END = re.compile(r"-1([.,]0+)?|inf(inity)?", re.IGNORECASE)
# In seconds this would be after the year 5000.
_FIRST_UNIX_MS = 1e11
_TIMES = DURATIONS | units({"utc gmt utcg z unix": 1})


def _node_column(names: str) -> Column:
    suffixes = ("", "_node", "_name", "_id", "_node_id", "_object")
    return Column(" ".join(name + suffix for suffix in suffixes for name in names.split()))


def _time_column(names: str, others: str = "") -> Column:
    forms = ("{}", "{}_time", "contact_{}", "contact_{}_time", "t_{}", "time_{}", "window_{}", "{}_offset")
    headings = [form.format(name) for form in forms for name in names.split()]
    return Column(" ".join([*headings, others]), _TIMES)


_COLUMNS = Columns(
    SWITCHES
    | {
        "sender": _node_column("sender source from src tx transmitter origin orig frm sending satellite sat"),
        "receiver": _node_column(
            "receiver destination dest to dst rx target receiving station ground_station gs"
        ),
        "sender_number": Column(),
        "receiver_number": Column(),
        "start_s": _time_column("start begin aos open", "from_time t0"),
        "end_s": _time_column("end stop finish los close", "to_time t1"),
        "duration_s": _time_column("duration"),
        "rate_bps": Column(
            "rate data_rate bit_rate link_rate xmit_rate tx_rate transmission_rate bandwidth throughput bps "
            "bw",
            RATES,
            resembles=r"\brate\b|bps|\b(bit|byte)s?\b|speed|capacity|volume",
        ),
        "distance_m": Column("distance range slant_range", LENGTHS, resembles=r"distance|\brange\b"),
        "light_time_s": Column(
            "light_time owlt one_way_light_time delay propagation_delay prop_delay one_way_delay "
            "latency range",
            DURATIONS | units({"ls lightseconds": 1}),
            resembles=r"owlt|delay|light",
        ),
        "confidence": Column("probability"),
    },
    required=["sender", "receiver", "start_s"],
)


def is_contact_table(text: str) -> bool:
    return has_headings(text, _COLUMNS)


def read_contact_table(
    source: bytes | str, label: str, start_unix_s: float | None, stations: Collection[str]
) -> ContactPlanFile:
    """Read the table. If it has both names and numbers, nodes go by the kind that `stations` uses."""
    rows = screened(read_table(source, label, _COLUMNS, MAX_CONTACTS, _is_contact), label)
    _check_rate_heading(rows[0])
    _check_time_unit(rows)
    ends = ("sender", "receiver")
    numbers = ("sender_number", "receiver_number")
    _drop_decimals(rows, ends)
    _drop_decimals(rows, numbers)
    if not _names_any(rows, ends, stations) and _names_any(rows, numbers, stations):
        ends = numbers
    plan, is_absolute = ContactPlanFile(label), _is_absolute(rows[0])
    for row in rows:
        if _is_absolute(row) != is_absolute:
            raise row.error("the table has both dates and seconds from the start; use one kind throughout")
        _add(plan, row, _contact(row, *ends))
    if is_absolute:
        plan.count_from(start_unix_s)
    return plan


def _check_rate_heading(row: Row) -> None:
    """Refuse "Rate (Bps)" where every word has a capital, since that may have been "rate (bps)"."""
    layout = row.layout
    for match in layout.matches.get("rate_bps", ()):
        heading = layout.headings[match.at]
        if match.unit == "Bps" and heading.istitle() and not layout.matches["start_s"][0].unit.islower():
            raise row.error(f"{quoted(heading)} may be bits or bytes; head it rate (bit/s) or rate (bytes/s)")


def _check_time_unit(rows: Sequence[Row]) -> None:
    """Refuse bare numbers that would be taken for seconds, but can only be milliseconds or days."""
    first = rows[0]
    start_s = _time_s(first, "start_s")
    if first.has_unit("start_s") or is_dated(first.cells["start_s"]):
        return
    if start_s >= _FIRST_UNIX_MS:
        raise first.error(
            "the start looks like a Unix time in milliseconds; head it start_ms, and the end end_ms"
        )
    contacts = (_contact(row, "sender", "receiver") for row in rows)
    if all(0 < contact.end_s - contact.start_s < 1 for contact in contacts):
        raise first.error(
            "every contact lasts under a second, so the times look like days, as a spreadsheet counts them; "
            "write them as dates, or head them start_s and end_s if they are seconds"
        )


def _drop_decimals(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Read 1.0 as the node 1, if every node is a whole number."""
    cells = [(row, column) for row in rows for column in columns if column in row.cells]
    if all(_WHOLE_NUMBER.fullmatch(row.cells[column]) for row, column in cells):
        for row, column in cells:
            row.cells[column] = re.split("[.,]", row.cells[column])[0]


def _names_any(rows: Sequence[Row], columns: Sequence[str], nodes: Collection[str]) -> bool:
    return any(row.cells.get(column) in nodes for row in rows for column in columns)


def _is_contact(row: Row) -> bool:
    try:
        _contact(row, "sender", "receiver")
    except InputError:
        return False
    return True


def _is_absolute(row: Row) -> bool:
    return _time_s(row, "start_s") >= FIRST_UNIX_S or is_dated(row.cells["start_s"])


def _contact(row: Row, sender_column: str, receiver_column: str) -> Contact:
    start_s = _time_s(row, "start_s")
    if "end_s" not in row.cells and "duration_s" in row.cells:
        end_s = start_s + _amount(row, "duration_s")
    elif _NO_END.fullmatch(row.cells.get("end_s", "")):
        end_s = math.inf
    else:
        end_s = _time_s(row, "end_s")
    rate_bps = _amount(row, "rate_bps") if "rate_bps" in row.cells else None
    return Contact(_node(row, sender_column), _node(row, receiver_column), start_s, end_s, None, rate_bps)


def _add(plan: ContactPlanFile, row: Row, contact: Contact) -> None:
    place = row.place.removeprefix(f"{plan.label}, ")
    confidence = _amount(row, "confidence", most=1) if "confidence" in row.cells else 1.0
    if not plan.admit(place, contact, confidence):
        return
    distance_m = _distance_m(row)
    if contact.rate_bps is None and not distance_m:
        plan.note(
            place,
            "contacts with neither rate nor distance take the link budget's at 0 km, far too fast",
        )
    elif contact.rate_bps is None:
        plan.note(place, "contacts with no rate take the link budget's")
    elif not row.has_unit("rate_bps"):
        plan.note(place, "rates with no unit are taken as bits a second")
    plan.add(contact, distance_m)


def _distance_m(row: Row) -> float:
    if "distance_m" in row.cells:
        if not row.has_unit("distance_m"):  # ION's ranges are in light seconds, and other programs' in km
            raise row.error("a range or a distance needs its unit; head it distance_km or light_time_s")
        return _amount(row, "distance_m")
    return LIGHT_M_PER_S * _amount(row, "light_time_s") if "light_time_s" in row.cells else 0.0


def _node(row: Row, column: str) -> str:
    if column not in row.cells:
        raise row.error(f"{column} is missing")
    name = row.cells[column]
    if len(name) > MAX_NAME_CHARS:
        raise row.error(f"{column} {quoted(name)} is longer than the limit of {MAX_NAME_CHARS} characters")
    return name


def _time_s(row: Row, column: str) -> float:
    """Return a cell's seconds, or the Unix time of its date."""

    def parse(text: str, match: Match) -> float:
        if is_dated(text):
            return parse_unix_s(text, row.style.date_order)
        return row.quantity(column, text, match)

    return amount(row.value(column, parse), f"{row.place}: {column}")


def _amount(row: Row, column: str, **bounds: float) -> float:
    return amount(row.number(column), f"{row.place}: {column}", **bounds)
