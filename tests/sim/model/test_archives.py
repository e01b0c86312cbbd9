"""Workbooks, gzip and zip."""

import gzip
import io
import struct
import tracemalloc
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from common.errors import InputError
from ground.network.spec import Site
from sim.model.files import archives
from sim.model.files.elements.read import read_elements
from sim.model.files.graphs import read_graphml
from sim.model.files.stations import read_sites
from sim.model.files.target_table import read_targets
from sim.model.files.task_table import Run, read_tasks
from sim.model.files.workbook import Workbook
from sim.model.scenario.topology import Ground
from tests import fleets

GRAPH = b"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="k" attr.name="kind" attr.type="string"/><key id="d" attr.name="distance_km" attr.type="double"/>
<graph><node id="G"><data key="k">station</data></node>
<edge source="S" target="G"><data key="d">0</data></edge></graph></graphml>"""
READERS = {
    "stations": (lambda content: read_sites(content, "f", Ground()), b"lat,lon\n1,2"),
    "targets": (lambda content: [one for _, one in read_targets(content, "f")], b'[{"lat": 1, "lon": 2}]'),
    "tasks": (lambda content: [one for _, one in read_tasks(content, "f", Run())], b"source\nS1"),
    "elements": (lambda content: read_elements(content, "f"), fleets.tle(fleets.shell(1, 2)).encode()),
    "graph": (lambda content: read_graphml(content, "f"), GRAPH),
}


def sites(content):
    return read_sites(content, "f", Ground())


def zipped(files, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, own in files.items():
            archive.writestr(name, own)
    return content.getvalue()


def workbook(*sheets, merged=()):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(content)
    return content.getvalue()


def with_sheet(change):
    with zipfile.ZipFile(io.BytesIO(workbook([["lat", "lon"], [1, 2]]))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet2.xml"
    return zipped(parts | {name: change(parts[name])})


@pytest.mark.parametrize("kind", READERS)
def test_every_kind_of_file_may_be_packed(kind):
    read, plain = READERS[kind]
    from_a_mac = zipped(
        {
            "data/": b"",
            "data/f": plain,
            "__MACOSX/data/._f": b"\0",
            "README.txt": b"Hello",
            "MANIFEST.txt": b"f",
        }
    )
    for packed in (gzip.compress(plain), from_a_mac, zipped({"f.gz": gzip.compress(plain)})):
        assert read(packed) == read(plain)


def test_an_archive_gives_all_its_elements_but_only_one_table():
    fleet = fleets.shell(1, 2)
    both = zipped({"a.tle": fleets.tle(fleet[:1]), "b.xml": fleets.omm_xml(fleet[1:])})
    assert [one.number for one in read_elements(both, "f")] == [1000, 1001]
    with pytest.raises(InputError, match=r"holds 2 files, such as 'a.tle'"):
        sites(both)


def test_a_kmz_gives_its_kml():
    kml = "<kml><Placemark><name>A</name><Point><coordinates>2,1</coordinates></Point></Placemark></kml>"
    assert sites(zipped({"files/pin.png": b"\x89PNG", "doc.kml": kml})) == (Site("A", 1, 2, 30),)


def test_a_workbook_gives_its_first_table_with_numbers_dates_and_merged_cells(capsys):
    rows = [
        ["Our sites"],
        [],
        ["name", "lat", "lon", "mask"],
        ["A", 1.125, "2,5", 5],
        ["# B", 3, 4],
        [7, 5, 6],
    ]
    found = sites(workbook([["Notes"]], rows, rows, merged=["D4:D6"]))
    assert found == (Site("A", 1.125, 2.5, 5), Site("7", 5, 6, 5))
    assert "sheet 'Sheet2' is read, and not 'Sheet3'" in capsys.readouterr().err
    start = datetime(2026, 4, 27, 12)
    rows = [
        ["source", "time", "deadline", "bits"],
        [41917, start + timedelta(seconds=1.5), timedelta(minutes=2)],
    ]
    rows.append(["S1", 0.25, 1.125, "1,5"])
    found = read_tasks(gzip.compress(workbook(rows)), "f", Run(start.replace(tzinfo=UTC).timestamp()))
    assert [(t.source, t.release_s, t.deadline_s) for _, t in found] == [
        ("41917", 1.5, 120),
        ("S1", 0.25, 1.125),
    ]


def test_a_duration_of_more_than_a_day_is_no_date():
    """Older releases of openpyxl take it for one, which `make test-lowest` would show."""
    rows = [["source", "time", "deadline"], ["S0", timedelta(hours=26), timedelta(hours=50)]]
    ((_, task),) = read_tasks(workbook(rows), "f", Run(0.0))
    assert (task.release_s, task.deadline_s) == (26 * 3600, 50 * 3600)


def test_omm_in_a_workbook():
    records = fleets.records(fleets.shell(1, 2))
    (found, _), (wanted, _) = (
        read_elements(content, "f")
        for content in (
            workbook([list(records[0]), *(list(r.values()) for r in records)]),
            READERS["elements"][1],
        )
    )
    assert (found.name, found.anomaly_deg) == (wanted.name, pytest.approx(wanted.anomaly_deg))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: workbook([["lat", "lon", "mask"], [1, 2, "=2+3"]]), r"row 2: min_elevation_deg '=2\+3'"),
        (lambda: with_sheet(lambda xml: b"<!DOCTYPE a>" + xml), "DOCTYPE"),
        (lambda: with_sheet(lambda xml: xml[:-20]), "not a valid xlsx"),
        (lambda: gzip.compress(b"lat,lon\n1,2")[:-6], "damaged or cut short"),
        (lambda: zipped({"f": b"lat,lon\n1,2"})[:-6], "damaged or cut short"),
        (lambda: zipped({"f": b"lat,lon\n1,2"}, zipfile.ZIP_BZIP2), "another method"),
        (lambda: zipped({}), "holds no data"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"")))), "nested deeper"),
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as plain .xlsx"),
    ],
    ids=range(9),
)
def test_a_refusal_names_the_cause(make, message):
    with pytest.raises(InputError, match=message):
        sites(make())


def understated(content, size_bytes):
    """With its largest member claiming to be small."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        true_bytes = max(member.file_size for member in archive.infolist())
    return content.replace(struct.pack("<I", true_bytes), struct.pack("<I", size_bytes))


BLANKS = b" " * 2**24
BOMBS = {
    "gzip": lambda: gzip.compress(BLANKS, 1),
    "zip": lambda: zipped({"f": BLANKS}),
    "many members": lambda: zipped({f"{n}.gz": gzip.compress(BLANKS[: 2**19], 1) for n in range(32)}),
    "workbook": lambda: with_sheet(lambda xml: xml + BLANKS),
    "lying zip": lambda: understated(zipped({"f": BLANKS}), 100),
    "lying workbook": lambda: understated(with_sheet(lambda xml: xml + BLANKS), 100),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_bomb_is_refused_without_being_unpacked(kind, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 2**20)
    bomb = BOMBS[kind]()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"limit of 1 MiB|damaged"):
            sites(bomb)
        assert tracemalloc.get_traced_memory()[1] < len(BLANKS) / 4
    finally:
        tracemalloc.stop()


def test_a_cell_in_the_last_corner_costs_no_work_for_the_rows_between(monkeypatch):
    seen, merged = [], Workbook._merged
    monkeypatch.setattr(
        Workbook, "_merged", lambda *arguments: (seen.append(row) or row for row in merged(*arguments))
    )
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    assert len(sites(with_sheet(lambda sheet: sheet.replace(b"</sheetData>", far)))) == 1
    assert {number for number, _ in seen} == {1, 2, 2**20}
