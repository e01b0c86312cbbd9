"""CCSDS OEM, written from Skyfield's frames and time scales, and read back to where Skyfield has it."""

import re
from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from skyfield import framelib
from skyfield.api import EarthSatellite, load
from skyfield.sgp4lib import TEME

import sim
from common.errors import InputError
from sim.model.files.elements import ephemerides, oem
from sim.model.mission.opening import open_mission
from tests import fleets

SCALE = load.timescale()
FLEET = fleets.shell(3, 8, spread_deg=90, altitude_km=1200)
ONE = FLEET[0]
AHEAD_OF_UTC_S = {"UTC": 0, "TAI": 37, "GPS": 18, "TT": 69.184}
KEYS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


class MeanOfDate:
    @staticmethod
    def rotation_at(time):
        return np.einsum("ij...,jk->ik...", time.precession_matrix(), framelib.ICRS_to_J2000)


class TrueOfDateAtStart:
    @staticmethod
    def rotation_at(time):
        return framelib.true_equator_and_equinox_of_date.rotation_at(SCALE.utc(2020, 1, 1))


FRAMES = {
    "TEME": TEME,
    "GCRF": framelib.ICRS,
    "ICRF": framelib.ICRS,
    "EME2000": framelib.ICRS,
    "MOD": MeanOfDate,
    "TOD": framelib.true_equator_and_equinox_of_date,
    "TOD\nREF_FRAME_EPOCH = 2020-01-01T00:00:00": TrueOfDateAtStart,
    "ITRF-93": framelib.itrs,
}


@cache
def instants(*times_s):
    return SCALE.utc(*fleets.EPOCH.timetuple()[:5], np.array(times_s, dtype=float))


def truth(satellite, times_s, frame=TEME):
    position, velocity = EarthSatellite(*satellite[1:]).at(instants(*times_s)).frame_xyz_and_velocity(frame)
    return np.hstack([position.km.T, velocity.km_per_s.T])


def segment(satellite, times_s, frame="TEME", system="UTC"):
    metadata = {
        "OBJECT_NAME": satellite[0],
        "CENTER_NAME": "Earth",
        "REF_FRAME": frame,
        "TIME_SYSTEM": system,
    }
    clocks = [fleets.EPOCH + timedelta(seconds=float(time_s) + AHEAD_OF_UTC_S[system]) for time_s in times_s]
    states = truth(satellite, times_s, FRAMES[frame])
    return metadata, [
        [f"{at:%Y-%jT%H:%M:%S.%f}", *map("{:.7f}".format, s)] for at, s in zip(clocks, states, strict=True)
    ]


def kvn(*segments):
    lines = ["CCSDS_OEM_VERS = 2.0", "ORIGINATOR = TEST"]
    for metadata, states in segments:
        lines += ["META_START", *(f"{key} = {value}" for key, value in metadata.items()), "META_STOP"]
        lines += ["COMMENT states", *map(" ".join, states)]
        lines += ["COVARIANCE_START", f"EPOCH = {states[0][0]}", "1.0e-4", "2.0e-4 3.0e-4", "COVARIANCE_STOP"]
    return "\n".join(lines)


def xml(*segments):
    def tags(pairs):
        return "".join(f"<{key}>{value}</{key}>" for key, value in pairs)

    def written(metadata, states):
        vectors = tags(("stateVector", tags(zip(KEYS, state, strict=True))) for state in states)
        return tags([("metadata", tags(metadata.items())), ("data", vectors)])

    body = tags(("segment", written(*one)) for one in segments)
    return f'<ndm xmlns="urn:ccsds"><oem><body>{body}</body></oem></ndm>'


def scenario(folder, *texts, constellation=(), **keys):
    for count, text in enumerate(texts):
        (folder / f"orbits{count}").write_text(text)
    names = [str(folder / f"orbits{count}") for count in range(len(texts))]
    return {
        "start": fleets.EPOCH,
        "duration_s": 3000,
        "constellation": {"elements": names, **dict(constellation)},
    } | keys


def network(*arguments, **keys):
    return open_mission(scenario(*arguments, **keys), {}).network


def worst_miss_m(found, satellite=ONE, frame=TEME):
    times_s = np.linspace(0, 3000, 212)
    track_m = found.orbits.track_m(found.index[satellite[0]], times_s)
    track_m = track_m if frame is TEME else found.earth_fixed_m(track_m, times_s)
    return np.linalg.norm(track_m - 1e3 * truth(satellite, times_s, frame)[:, :3], axis=1).max()


@pytest.mark.parametrize("frame", FRAMES, ids=lambda frame: frame[:7])
def test_every_frame_puts_a_satellite_where_skyfield_does(tmp_path, frame):
    found = network(tmp_path, kvn(segment(ONE, range(0, 3001, 60), frame)))
    assert worst_miss_m(found, frame=framelib.itrs if "ITRF" in frame else TEME) < 15


@pytest.mark.parametrize("system", AHEAD_OF_UTC_S)
def test_every_time_system_in_xml(tmp_path, system):
    assert worst_miss_m(network(tmp_path, xml(segment(ONE, range(0, 3001, 60), system=system)))) < 15


@pytest.mark.parametrize(
    ("parts", "limit_m"),
    [
        ([range(0, 3001, 300)], 15),
        ([range(0, 3001, 1000)], 300),
        ([[-7, 0.002, 0.5, 1, 2, 3, *range(200, 3000, 217), 2999.99, 3000]], 15),
        ([range(1500, 3001, 60), range(0, 1501, 60)], 15),
        ([range(0, 1441, 60), range(1500, 3001, 60)], 15),
        ([range(0, 3001, 60), range(1010, 1300, 60), [1100, 1400]], 15),
    ],
    ids=["coarse", "very coarse", "uneven", "abutting", "a step apart", "overlapping"],
)
def test_steps_and_segments(tmp_path, parts, limit_m):
    assert worst_miss_m(network(tmp_path, *(kvn(segment(ONE, part)) for part in parts))) < limit_m


def test_a_later_segment_takes_over_within_its_useable_span(tmp_path):
    moved = (ONE[0], *fleets.satellite(1000, anomaly_deg=2, altitude_km=1200))
    metadata, states = segment(moved, range(900, 2101, 60))
    useable = {"USEABLE_START_TIME": states[2][0], "USEABLE_STOP_TIME": states[-3][0]}
    orbits = network(tmp_path, kvn(segment(ONE, range(0, 3001, 60)), (metadata | useable, states))).orbits
    for time_s, satellite in {1019: ONE, 1021: moved, 1979: moved, 1981: ONE}.items():
        assert orbits.positions_m(time_s)[0] == pytest.approx(1e3 * truth(satellite, [time_s])[0, :3], abs=15)


def test_a_fleet_has_the_links_of_its_elements_and_none_past_its_span(tmp_path):
    flown = network(tmp_path, kvn(*(segment(one, range(0, 3001, 120)) for one in reversed(FLEET))))
    twin = network(tmp_path, fleets.tle(FLEET))
    assert flown.satellites == twin.satellites
    for time_s in (0, 1400, 3000):
        assert flown.snapshot(time_s).keys().tolist() == twin.snapshot(time_s).keys().tolist()
    assert len(flown.mesh.pairs(0)) > len(FLEET)
    assert (
        np.isnan(flown.orbits.positions_m(3010.0)).all() and np.isnan(flown.orbits.positions_m(-10.0)).all()
    )
    assert not len(flown.snapshot(30_000).a)


def test_elements_and_ephemerides_fly_together_in_processes_and_replay(tmp_path, capsys):
    texts = kvn(segment(FLEET[1], range(-60, 3001, 60), "EME2000")), fleets.tle(FLEET[:3])
    keys = {"tasks": [{"source": FLEET[1][0], "deadline_s": 3000}], "ground": {"min_elevation_deg": 5}}
    given = scenario(tmp_path, *texts, **keys)
    result = sim.run(given, mode="processes", record=tmp_path / "run.mcap")
    assert "left out for an ephemeris (1): SAT 1001" in capsys.readouterr().err
    assert (result.summary.satellites, result.tasks[0].status) == (3, "delivered")
    assert result.digest == sim.run(given, mode="inproc").digest
    (tmp_path / "orbits0").unlink()
    assert sim.replay(tmp_path / "run.mcap").agrees


def test_a_renamed_satellite_is_one_but_a_fleet_with_one_id_is_not(tmp_path):
    def names(*parts):
        written = [(metadata | {"OBJECT_ID": "2026-001A"}, states) for metadata, states in parts]
        return network(tmp_path, kvn(*written)).satellites

    whole = segment(ONE, range(0, 3001, 60))
    assert names(whole, segment(("KITE", *ONE[1:]), range(2400, 4001, 60))) == ["KITE"]
    assert names(whole, segment(FLEET[1], range(0, 3001, 60))) == ["SAT 1000", "SAT 1001"]


def test_the_start_is_the_first_instant_that_all_cover(tmp_path):
    text = kvn(segment(ONE, range(0, 3001, 60)), segment(FLEET[1], range(90, 3001, 60)))
    assert network(tmp_path, text, start=None, duration_s=60).start_unix_s == fleets.EPOCH.timestamp() + 90


def test_what_the_planner_is_sent_is_cut_to_fit(tmp_path, monkeypatch):
    text = kvn(segment(ONE, range(0, 2 * 86_400, 600)))
    monkeypatch.setattr(ephemerides, "_MAX_PACKED_BYTES", 2000)
    orbits = network(tmp_path, text).orbits
    assert np.isfinite(orbits.positions_m(6 * 3600.0)).all() and np.isnan(orbits.positions_m(86_400.0)).all()
    with pytest.raises(InputError, match="MiB of ephemerides, over the limit"):
        network(tmp_path, text, duration_s=86_400)


def test_a_run_may_not_leave_the_span(tmp_path):
    text = kvn(segment(ONE, range(0, 1201, 60)), segment(ONE, range(1800, 3001, 60)))
    covers = (
        "span of the ephemeris of 'SAT 1000', which covers 2026-04-27T10:30:00Z to 2026-04-27T10:50:00Z and"
    )
    for keys in ({}, {"start": fleets.EPOCH - timedelta(seconds=1), "duration_s": None}):
        with pytest.raises(InputError, match=covers):
            network(tmp_path, text, **keys)
    with pytest.raises(InputError, match="which ends at 1,200 s"):
        network(tmp_path, text, duration_s=None, policy="store-and-forward")
    with pytest.raises(InputError, match="1,500 s after the start is outside"):
        sim.to_networkx(scenario(tmp_path, text, duration_s=600), 1500)


def changed(state, column, change):
    metadata, states = segment(ONE, range(0, 3001, 60))
    states[state][column : column + 1] = change(states[state][column])
    return kvn((metadata, states))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda text: text.replace("TEME", "RTN"), "line 3: REF_FRAME is 'RTN'"),
        (lambda text: text.replace("Earth", "Mars"), "must be EARTH"),
        (lambda text: text.replace("UTC", "MET"), "TIME_SYSTEM is 'MET'"),
        (lambda text: text.replace("OEM", "OPM"), "is a CCSDS OPM"),
        (lambda text: changed(1, 6, lambda old: []), "line 11: .* is not an epoch with a position"),
        (lambda text: changed(1, 1, lambda old: ["nan"]), "line 11: 'nan' is not a number"),
        (lambda text: changed(1, 1, lambda old: [f"{old}e3"]), "line 11: .* in km and km/s"),
        (
            lambda text: changed(1, 2, lambda old: ["200.0"]),
            "line 11: is .* km from where the velocities lead",
        ),
        (lambda text: changed(9, 0, lambda old: ["2026-117T10:31:00"]), "line 19: its epoch is before"),
        (lambda text: kvn(segment(ONE, [0, 60]), segment((ONE[0], *FLEET[3][1:]), [0, 60])), "its own name"),
        (lambda text: kvn(segment(ONE, [0, 3000])), "needs two useable states"),
        (lambda text: xml(segment(ONE, [0, 60])).replace("<X>", '<X units="m">'), "state 1: X must be in km"),
    ],
    ids=range(12),
)
def test_a_refusal_names_the_place_and_the_cause(tmp_path, make, message):
    with pytest.raises(InputError, match=message):
        network(tmp_path, make(kvn(segment(ONE, range(0, 3001, 60)))))


MOVED = (ONE[0], *fleets.satellite(1000, anomaly_deg=2, altitude_km=1200))


def issued(created, satellite, times_s, form=kvn, **keys):
    metadata, states = segment(satellite, times_s)
    text = form((metadata | keys, states))
    text = text.replace("<body>", f"<header><CREATION_DATE>{created}</CREATION_DATE></header><body>")
    return text.replace("ORIGINATOR", f"CREATION_DATE = {created}\nORIGINATOR")


@pytest.mark.parametrize("form", [kvn, xml])
@pytest.mark.parametrize("from_s", [-600, 0, 600])
def test_the_newest_issue_counts_whatever_the_order(tmp_path, form, from_s):
    new = issued("2026-04-27T09:00:00", ONE, range(0, 3061, 60), form, OBJECT_ID="2026-001A")
    old = issued("2026-116T18:00:00", MOVED, range(from_s, 3601, 60), form, OBJECT_ID="2026-001-A")
    for texts in ((new, old), (old, new)):
        assert worst_miss_m(network(tmp_path, *texts)) < 15


def test_issues_that_no_date_tells_apart_draw_a_warning(tmp_path, capsys):
    texts = (kvn(segment(one, range(0, 3001, 60))) for one in (MOVED, ONE))
    assert worst_miss_m(network(tmp_path, *texts)) < 15
    assert "no CREATION_DATE tells which is newer" in capsys.readouterr().err


def test_a_file_with_no_date_leaves_the_dates_of_the_others_in_force(tmp_path):
    new = issued("2026-04-27T09:00:00", ONE, range(0, 3001, 60))
    old = issued("2026-04-26T09:00:00", MOVED, range(0, 3001, 60))
    assert worst_miss_m(network(tmp_path, new, old, kvn(segment(MOVED, [-9000, -8940])))) < 15


def test_an_issue_from_before_the_satellite_had_an_id_is_the_same_satellite(tmp_path):
    new = issued("2026-04-27T09:00:00", ONE, range(0, 3001, 60), OBJECT_ID="2026-001A")
    old = issued("2026-04-26T09:00:00", MOVED, range(0, 3001, 60), OBJECT_ID="UNKNOWN")
    found = network(tmp_path, new, old)
    assert found.satellites == [ONE[0]]
    assert worst_miss_m(found) < 15


def test_two_names_under_one_id_that_nothing_joins_draw_a_warning(tmp_path, capsys):
    parts = (ONE, ("SAT 1000 v2", *MOVED[1:]))
    network(tmp_path, *(issued("", one, range(0, 3001, 60), OBJECT_ID="2026-001A") for one in parts))
    assert "may be the same satellite twice (1): SAT 1000 and SAT 1000 v2" in capsys.readouterr().err


def test_a_satellite_that_is_reissued_under_another_name_flies_once(tmp_path):
    old = issued(
        "2026-04-26T09:00:00", MOVED, range(0, 3001, 60), OBJECT_ID="2026-001A", OBJECT_NAME="OBJECT A"
    )
    new = issued("2026-04-27T09:00:00", ONE, range(0, 3001, 60), OBJECT_ID="2026-001A")
    assert network(tmp_path, new, old).satellites == [ONE[0]]


@pytest.mark.parametrize(
    ("keys", "others", "names", "warning"),
    [
        ({"OBJECT_NAME": "OURS", "OBJECT_ID": "2026-001-A"}, 1, ["OURS"], "the same satellite as OURS"),
        ({"OBJECT_NAME": "Sat-1000"}, 2, ["SAT 1001", "Sat-1000"], "the same satellite as Sat-1000"),
        # The whole fleet has this designator.
        (
            {"OBJECT_NAME": "OURS", "OBJECT_ID": "26001A"},
            2,
            ["SAT 1000", "SAT 1001", "OURS"],
            "OURS and SAT 1000",
        ),
    ],
)
def test_an_ephemeris_beside_its_elements(tmp_path, capsys, keys, others, names, warning):
    text = issued("", ONE, range(0, 3001, 60), **keys)
    assert network(tmp_path, text, fleets.tle(FLEET[:others])).satellites == names
    assert warning in capsys.readouterr().err


def test_one_orbit_under_two_names_in_ephemerides_draws_a_warning(tmp_path, capsys):
    parts = [segment(one, range(0, 3001, 60)) for one in (ONE, FLEET[1], ("TWIN", *ONE[1:]))]
    network(tmp_path, kvn(*parts))
    assert "may be the same satellite twice (1): TWIN and SAT 1000" in capsys.readouterr().err


def starlink_text(satellite, created):
    lines = [f"created:{created} UTC", "ephemeris_start:2026-04-27 10:30:00 UTC step_size:60", "UVW"]
    for epoch, *state in segment(satellite, range(0, 3001, 60), "EME2000")[1]:
        lines += [" ".join([re.sub("[-T:]", "", epoch), *state]), *[" ".join(["-1.0e-07"] * 7)] * 3]
    return "\n".join(lines)


def test_starlinks_text_is_named_by_its_file(tmp_path):
    published = "MEME_1000_SAT 1000_{}_Operational_1461326100_UNCLASSIFIED.txt"
    files = {
        published.format(1171030): starlink_text(ONE, "2026-04-27 09:00:00"),
        published.format(1171031): starlink_text(MOVED, "2026-04-27 01:00:00"),
        "spare.txt": starlink_text(FLEET[1], ""),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    found = network(tmp_path, constellation={"elements": [tmp_path / name for name in files]})
    assert (found.satellites, found.numbers) == (["spare", "SAT 1000"], {"SAT 1000": 1000})
    assert worst_miss_m(found) < 15
    with pytest.raises(InputError, match=r"line 208: .* is not an epoch with a position"):
        network(tmp_path, files["spare.txt"] + "\n2026117112100.000 1 2 3")


@pytest.mark.parametrize(
    "name",
    ["Copy of MEME_1000_SAT-7_1171030_Operational_1_UNCLASSIFIED (1).txt", "MEME_1000_SAT-7_Special.txt"],
)
def test_starlinks_file_may_have_gained_or_lost_a_part_of_its_name(tmp_path, name):
    (tmp_path / name).write_text(starlink_text(ONE, ""))
    assert network(tmp_path, constellation={"elements": [tmp_path / name]}).numbers == {"SAT-7": 1000}


@pytest.mark.parametrize(
    "text", ["META_START\n" * 100_001, "<oem>" + "<segment/>" * 100_001], ids=["kvn", "xml"]
)
def test_segments_are_counted_before_they_are_read(tmp_path, text):
    with pytest.raises(InputError, match="limit of 100,000"):
        network(tmp_path, text)


@pytest.mark.parametrize("form", [kvn, xml])
def test_too_many_satellites_are_refused_before_their_states_are_read(tmp_path, monkeypatch, form):
    monkeypatch.setattr("sim.model.files.catalogue.MAX_SATELLITES", 2)
    monkeypatch.delattr(oem, "checked_arcs")
    with pytest.raises(InputError, match="3 satellites is over the limit of 2"):
        network(tmp_path, form(*(segment(one, [0, 60]) for one in FLEET[:3])))
