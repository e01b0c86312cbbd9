"""Reading elements: every form, as people paste and save it."""

import json
import math
from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.msgpack import encode
from msgspec.structs import astuple, replace
from sgp4.api import Satrec

from common.errors import InputError
from ground.network.earth import sun_direction
from ground.network.propagation import Sgp4Orbits
from sim.model.files.elements.identity import distinct, named
from sim.model.files.elements.read import read_elements
from sim.model.mission.opening import open_mission
from tests import fleets

FLEET = fleets.shell(2, 2)
TLE = fleets.tle(FLEET)


def read(text, encoding="utf-8"):
    return read_elements(text.encode(encoding), "fleet")


def omm(**changes):
    return json.dumps(fleets.records(FLEET)[0] | changes)


@pytest.mark.parametrize("form", fleets.FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_puts_satellites_where_the_sgp4_reader_does(form, encoding):
    found = read(fleets.FORMS[form](FLEET), encoding)
    assert [(one.name, one.number) for one in found] == [(f"SAT {n}", n) for n in range(1000, 1004)]
    positions_m = Sgp4Orbits(found, fleets.EPOCH.timestamp()).positions_m(86_400.0)
    for position_m, (_, *lines) in zip(positions_m, FLEET, strict=True):
        assert position_m / 1e3 == pytest.approx(Satrec.twoline2rv(*lines).sgp4_tsince(1440)[1], abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new"),
    [(" ", "\xa0"), (" ", "\u202f"), ("\n", "  \t\r\n"), ("\n", "\n\n \n"), ("\n", "\n    "), ("  ", " ")],
)
def test_a_pasted_tle_reads_as_the_clean_one(old, new):
    assert read(TLE.replace(old, new)) == read(TLE)


def test_names_are_optional_and_may_look_like_lines():
    lines = FLEET[0][1:]
    assert [one.name for one in read("\n".join([*lines, "1 KUNS", *lines, *lines]))] == ["", "1 KUNS", ""]


def test_large_catalogue_numbers():
    assert read("\n".join(fleets.satellite(270_001)))[0].number == 270_001
    (found,) = read(omm(NORAD_CAT_ID="799500001"))
    assert found.number == 799_500_001
    assert Sgp4Orbits([found], found.epoch_unix_s).in_orbit(0.0).all()


@pytest.mark.parametrize(
    "epoch",
    [
        "2026-04-27T18:00:00",
        "2026-04-27T18:00:00.000000000Z",
        "2026-04-27 18:00:00 UTC",
        "2026-117T18:00:00",
        "2026-117.75",
        "2026-04-27T15:30:00-02:30",
    ],
)
def test_epochs_keep_their_time_of_day(epoch):
    assert read(omm(EPOCH=epoch))[0].epoch_unix_s == datetime(2026, 4, 27, 18, tzinfo=UTC).timestamp()


def _lines(*order):
    return "\n".join(TLE.split("\n")[at] for at in order)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TLE.replace("2 01001  86.4", "2 01001  86.5"), "line 6: wrong checksum"),
        (TLE[:-30], "line 12: a field .* cut short"),
        (_lines(0, 1, 3, 4, 5), "line 2: .* no second line"),
        (_lines(0, 2), "line 2: .* no first line"),
        (_lines(0, 1, 5), "line 3: is for satellite 01001"),
        (_lines(0, 3, 4, 5), "line 1: 'SAT 1000' is not"),
        ("\n", "holds no TLE or OMM"),
        (omm(EPOCH="2026-366T00:00:00"), "entry 1: EPOCH .* not a day"),
        (omm(ECCENTRICITY=1.2), "eccentricity must be"),
        (omm(MEAN_MOTION=None), "MEAN_MOTION is missing"),
        (omm(MEAN_ELEMENT_THEORY="SGP4-XP"), "SGP4 needs"),
        (omm(TIME_SYSTEM="TAI"), "SGP4 needs UTC"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><ndm>&b;</ndm>', "DOCTYPE"),
        ('{"a":' * 100_000, "nesting"),
        ("\n2 " * 100_001, "limit of 100,000"),
    ],
    ids=range(15),
)
def test_a_refusal_names_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_epoch_that_has_lost_its_time_of_day_is_refused():
    with pytest.raises(InputError, match="entry 1: EPOCH '2026-04-27' has no time of day"):
        read(omm(EPOCH="2026-04-27"))


def test_repeated_names_stay_distinct_satellites():
    a, b, c, d = read(TLE)
    clashing = [replace(one, name="DEB", number=7) for one in (a, b)]
    clashing += [replace(c, name="planner"), replace(d, name=""), replace(a, name="x" * 300)]
    satellites, superseded = distinct(clashing, None)
    assert not superseded
    names = [one.name for one in named(satellites, {"planner"})]
    assert names == ["DEB (7)", "DEB (7) 2", "x" * 100, "planner (1002)", "1003"]
    assert list(map(astuple, distinct(clashing[::-1], None)[0])) == list(map(astuple, satellites))


def test_of_a_history_the_set_nearest_the_start_counts():
    old = read(TLE)[0]
    new = replace(old, epoch_unix_s=old.epoch_unix_s + 1e5)
    assert distinct([old, new, new], None) == ([new], [old, new])
    assert distinct([old, new], old.epoch_unix_s + 10) == ([old], [new])


def _summed(line):
    return line[:68] + str(sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10)


def _first_lines(change):
    return fleets.tle((name, _summed(change(first)), second) for name, first, second in FLEET)


@pytest.mark.parametrize(
    "text",
    [
        "2 2\n" + TLE,
        "4\n" + TLE,
        "# by mean motion, then name\n" + TLE,
        fleets.tle((name, first[:68], second[:68]) for name, first, second in FLEET),
        fleets.tle((name, first[:61], second[:63]) for name, first, second in FLEET),
        _first_lines(lambda line: line[:33] + " " * 19 + line[52:]),
        _first_lines(lambda line: line[:62] + "2" + line[63:]),
        json.dumps([{"tle0": f"0 {name}", "tle1": first, "tle2": second} for name, first, second in FLEET]),
    ],
    ids=range(8),
)
def test_tles_as_other_programs_write_them(text):
    assert read(text) == read(TLE)


def test_a_blank_drag_term_is_zero():
    assert read(_first_lines(lambda line: line[:53] + " " * 8 + line[61:])) == [
        replace(one, bstar=0) for one in read(TLE)
    ]


def test_a_lost_digit_does_not_pass_for_a_missing_checksum():
    name, first, second = FLEET[0]
    for lines in [(first[:25] + first[26:], second), (first, second[:56] + second[57:])]:
        with pytest.raises(InputError, match="wrong checksum"):
            read(fleets.tle([(name, *lines)]))


@pytest.mark.parametrize("kind", "1456")
def test_other_ephemeris_types_are_refused(kind):
    with pytest.raises(InputError, match=f"line 2: ephemeris type {kind}"):
        read(_first_lines(lambda line: line[:62] + kind + line[63:]))


def test_signs_and_zeros_before_whole_numbers():
    assert read(omm(EPHEMERIS_TYPE="+00", NORAD_CAT_ID="+01000")) == read(omm())


@pytest.mark.parametrize(
    ("encoding", "name"), [("koi8-r", "ГОНЕЦ"), ("Shift_JIS", "だいち"), ("ISO-8859-2", "Łódź")]
)
def test_xml_is_read_as_it_declares_unless_saved_again_as_utf8(encoding, name):
    text = fleets.omm_xml(FLEET).replace("UTF-8", encoding).replace("SAT 1000", name)
    assert read(text, encoding)[0].name == read(text)[0].name == name


def test_a_renamed_satellite_is_one_but_a_batch_under_one_number_is_not():
    old = replace(read(TLE)[0], name="OBJECT C")
    new = replace(old, name="KITE", epoch_unix_s=old.epoch_unix_s + 1e5, anomaly_deg=50.0)
    assert distinct([new, old], None) == ([new], [old])
    assert distinct([new, old], old.epoch_unix_s)[0] == [replace(old, name="KITE")]
    assert distinct([new, replace(new, name="")], None)[0] == [new]
    for other in (replace(new, epoch_unix_s=old.epoch_unix_s + 30), replace(new, node_deg=90.0)):
        assert len(distinct([old, other], None)[0]) == 2


def test_files_that_overlap_give_each_satellite_once_and_an_idle_pattern_is_named(tmp_path, capsys):
    (tmp_path / "a").write_text(fleets.tle(FLEET[:3]))
    (tmp_path / "b").write_text(fleets.omm_csv(FLEET[1:]))
    keys = {"elements": [tmp_path / "a", tmp_path / "b"], "filter": {"name": ["sat*", "FLOCK*"]}}
    assert open_mission({"constellation": keys}, {}).network.satellites == [name for name, *_ in FLEET]
    assert "patterns that match nothing (1): 'FLOCK*'" in capsys.readouterr().err


@pytest.mark.parametrize("shells", [{}, {"shells": [{"planes": 2}, {"planes": 3}]}])
def test_a_walker_fleet_may_have_no_crosslinks(shells):
    links = open_mission({"constellation": {"terminals": 0, **shells}}, {}).network.snapshot(0.0)
    assert len(links.b) and (links.b >= links.satellites).all()


def _wrappers():
    sets = fleets.records(FLEET)
    yield {"status": "ok", "data": {"count": 4, "results": sets}}
    yield [{"id": 7, "epoch": "yesterday", "spaceTrack": one} for one in sets]
    yield {"member": [{"name": name, "line1": first, "line2": second} for name, first, second in FLEET]}
    yield [{"info": {"satname": name}, "tle": f"{first}\r\n{second}"} for name, first, second in FLEET]
    yield {name: [first, second] for name, first, second in FLEET}
    yield {"name": "Our fleet", "text": TLE}
    yield TLE.splitlines()
    yield [{"title": name, "firstLine": first, "secondLine": second} for name, first, second in FLEET]
    yield [{"satellite": name, "tle": {"1": first, "2": second}} for name, first, second in FLEET]
    yield {"rows": [[7, *lines] for lines in FLEET]}
    yield {"fields": list(sets[0]), "data": [list(one.values()) for one in sets]}
    yield {"statusCode": 200, "body": json.dumps(sets), "note": "{not JSON"}
    metadata = ("OBJECT_NAME", "OBJECT_ID", "BSTAR", "NORAD_CAT_ID")
    yield [
        {
            "metadata": {key: one[key] for key in metadata[:2]},
            "data": {
                "meanElements": {key: one[key] for key in one if key not in metadata},
                "tleParameters": {key: one[key] for key in metadata[2:]},
            },
        }
        for one in sets
    ]


@pytest.mark.parametrize("answer", list(_wrappers()), ids=range(13))
def test_elements_in_a_services_answer(answer):
    for found, clean in zip(read(json.dumps(answer)), read(TLE), strict=True):
        assert (found.name, found.designator) == (clean.name, clean.designator)
        assert astuple(found.plain())[1:] == pytest.approx(astuple(clean.plain())[1:])
        assert found.epoch_unix_s == pytest.approx(clean.epoch_unix_s, abs=1e-3)


def test_elements_in_a_services_xml():
    items = "".join(f'<sat name="{name}"><l1>{a}</l1><l2>{b}</l2></sat>' for name, a, b in FLEET)
    assert read(f"<answer><count>4</count>{items}</answer>") == read(TLE)
    items = "".join(f'<sat name="{name}" line1="{a}" line2="{b}"/>' for name, a, b in FLEET)
    assert read(f"<answer>{items}</answer>") == read(TLE)
    assert read(f'<string xmlns="urn:x">{TLE}</string>') == read(TLE)
    rows = ("".join(f"<{key}>{value}</{key}>" for key, value in one.items()) for one in fleets.records(FLEET))
    assert read("<xml>" + "".join(f"<item>{row}</item>" for row in rows) + "</xml>") == read(
        fleets.omm_xml(FLEET)
    )


def test_an_answer_with_both_forms_of_a_set_gives_one_satellite():
    lines = fleets.satellite(91001)
    (record,) = fleets.records([("KITE", *lines)])
    kept, _ = distinct(read(json.dumps([{"name": "KITE", "omm": record, "tle": lines}])), None)
    assert [one.name for one in kept] == ["KITE"]


def test_a_tles_lines_in_json_lines_or_in_a_table():
    objects = [json.dumps({"name": name, "line1": first, "line2": second}) for name, first, second in FLEET]
    assert read("\r\n".join(["# our fleet", *objects, ""])) == read(TLE)
    rows = [f"7;{name};{first};{second}" for name, first, second in FLEET]
    assert read("\n".join(["id;Name;TLE line 1;TLE line 2", *rows])) == read(TLE)
    with pytest.raises(InputError, match=r"fleet, line 3.*wrong checksum"):
        read("\n".join(["id;name;tle1;tle2", rows[0], rows[1].replace("26117", "26118")]))


def test_an_entry_without_elements_draws_a_warning(capsys):
    assert len(read(json.dumps([{"orbit": None}, {"orbit": fleets.records(FLEET)[0]}]))) == 1
    assert "hold no elements are left out: 1" in capsys.readouterr().err


PROSE = """SB KEPS @ DEMO
2 new satellites were added to this list during the week.
1 AAAAAU 00  0  0 BBBBB.BBBBBBBB  .CCCCCCCC  00000-0  00000-0 0  DDDZ
Mean motion is in revolutions a day

"""


def test_a_bulletins_prose_is_passed_over_but_not_a_damaged_set(capsys):
    assert read(PROSE + TLE + "/EX\n73, the editor") == read(TLE)
    assert "line 1: 'SB KEPS @ DEMO' and 5 more lines" in capsys.readouterr().err
    assert read(PROSE + fleets.omm_kvn(FLEET)) == read(fleets.omm_kvn(FLEET))
    nameless = "".join(f"{first}\n{second}\n" for _, first, second in FLEET)
    assert read(PROSE + nameless) == read("This week's elements:\n" + nameless) == read(nameless)
    for remains in (FLEET[0][1][:20], "> " + FLEET[0][2], "SAT 1004"):
        with pytest.raises(InputError, match="line 18: "):
            read(PROSE + TLE + remains)


@pytest.mark.parametrize(
    "text",
    [
        f"<html><head><title>Keps</title></head><body><h1>This week</h1><pre>{TLE}</pre></body></html>",
        "<pre>" + TLE.replace("SAT", "<b>SAT</b>") + "</pre>",
        "<!DOCTYPE html><script>a = 1</script>" + TLE.replace(" ", "&nbsp;").replace("\n", "<br>"),
        "<html><table>" + "".join(f"<tr><td>{'</td><td>'.join(lines)}</td></tr>" for lines in FLEET),
        "The editor wrote:\n" + "".join(f"> > {line}\n" for line in TLE.splitlines()),
        "<<< Weekly elements >>>\n" + TLE,
        "{Bulletin 12}\n" + TLE,
        "1 new satellite this week, with a beacon on 437.2500 MHz\n" + TLE,
        "2026117120000 4 sets\n" + TLE,
        TLE + "Catalog number: 1003\nEpoch time: 26117.43750000\nMean motion: 14.33517932 rev/day",
    ],
    ids=range(10),
)
def test_a_bulletin_as_a_page_as_quoted_mail_or_with_prose_that_looks_like_data(text):
    assert read(text) == read(TLE)


def flying(folder, *files):
    for count, fleet in enumerate(files):
        (folder / str(count)).write_text(fleets.tle(fleet))
    keys = {"elements": [folder / str(count) for count in range(len(files))], "terminals": 0}
    return open_mission({"constellation": keys}, {}).network.satellites


@pytest.mark.parametrize(
    ("number", "files", "count"),
    [
        (88101, [["CUBE X", "CUBE Y", "CUBE X"]], 2),
        (70001, [["CUBE (A)", "CUBE (B)"]], 2),
        (270_001, [["CUBE X"], ["CUBE Y"], ["CUBE Z"]], 3),
        (88101, [["CUBE X"], ["OSCAR 900"]], 1),
        (88101, [["CUBE 1", "Cube-01", "CUBE 1 (DEMO)", "OBJECT C"]], 1),
        (25544, [["ISS", "ZARYA"]], 1),
    ],
)
def test_names_that_share_one_set_are_a_batch_only_under_a_temporary_number(tmp_path, number, files, count):
    lines = fleets.satellite(number)
    assert len(flying(tmp_path, *([(name, *lines) for name in names] for names in files))) == count


@pytest.mark.parametrize(
    ("number", "names", "count"),
    [
        (25544, ("ISS", "ISS AFTER THE BURN"), 1),
        (91001, ("KITE [Segment 1]", "KITE [Segment 2]"), 1),
        (91001, ("KITE seg 1", "KITE_SEG02"), 1),
        (91001, ("KITE PRE-BURN", "KITE POST-BURN"), 1),
        (91001, ("CUBE X", "CUBE Y"), 2),
    ],
)
def test_sets_minutes_apart_on_one_orbit(number, names, count):
    (first,) = read("\n".join([names[0], *fleets.satellite(number)]))
    turned_deg = 360 * first.revolutions_per_day * 600 / 86_400
    later = replace(first, name=names[1], epoch_unix_s=first.epoch_unix_s + 600, anomaly_deg=turned_deg)
    assert len(distinct([first, later], None)[0]) == count


def test_a_walker_shell_can_be_turned():
    def orbits(start, **keys):
        shell = {"planes": 2, "per_plane": 8, "inclination_deg": 90}
        return open_mission({"start": start, "constellation": {"shells": [shell | keys]}}, {}).network

    epoch = datetime(2026, 1, 1, tzinfo=UTC)
    for satellite, expected_deg in ((0, 40), (8, 130)):
        x_m, y_m, _ = orbits(epoch, raan_deg=40).orbits.positions_m(0.0)[satellite]
        assert math.degrees(math.atan2(y_m, x_m)) == pytest.approx(expected_deg)
    # On these days the Sun is on time to within a minute.
    for start in (datetime(2026, 4, 15, 7, tzinfo=UTC), datetime(2027, 9, 1, 22, tzinfo=UTC)):
        first, second = orbits(start, local_time_h=10.5).orbits.positions_m(0.0)[:2]
        pole, sun = np.cross(first, second), sun_direction(start.timestamp())
        ahead_deg = math.degrees(math.atan2(pole[0], -pole[1]) - math.atan2(sun[1], sun[0]))
        assert math.remainder(ahead_deg, 360) == pytest.approx(-22.5, abs=0.25)
        assert orbits(start, local_time_h=18).sunlit(0.0)[:8].all()
        assert not orbits(start, local_time_h=12).sunlit(0.0)[:8].all()


def test_a_shell_is_turned_by_one_key_and_only_then_tells_the_planner():
    assert b"raan" not in encode(open_mission({}, {}).network_spec)
    with pytest.raises(InputError, match=r"constellation\.local_time_h: .* only one"):
        open_mission({"constellation": {"raan_deg": 0, "local_time_h": 6}}, {})
    with pytest.raises(InputError, match="raan_deg: with shells"):
        open_mission({"constellation": {"raan_deg": 5, "shells": [{}]}}, {})


@pytest.mark.parametrize(
    ("numbers", "names", "warns"),
    [
        ((91001, 61001), ("KITE 1", "Kite-1"), True),
        ((61002, 61001), ("DEB", "DEB"), False),
        ((91001, 91002), ("CUBE", "CUBE"), False),
    ],
)
def test_one_name_under_a_temporary_and_a_lasting_number_draws_a_warning(
    tmp_path, capsys, numbers, names, warns
):
    fleet = [(name, *fleets.satellite(number)) for name, number in zip(names, numbers, strict=True)]
    assert len(flying(tmp_path, fleet)) == 2
    assert ("may be the same satellite twice" in capsys.readouterr().err) == warns
