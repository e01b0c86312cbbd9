"""Missions on elements, against Skyfield."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sgp4.api import Satrec
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs

import sim
from common.errors import InputError
from sim.interface.graphs import to_networkx
from sim.model.mission.opening import open_mission
from tests import fleets
from tests.support import SHARED_DATA, needs_shared_data, sat2c

ORBITS = SHARED_DATA / "orbits"
FLEET = fleets.shell()
TIMESCALE = load.timescale(builtin=True)
SINKING = ("SINKING", *fleets.satellite(9, altitude_km=250, bstar=0.05))


def routes(scenario):
    return [task.route for task in sim.plan(scenario).tasks]


def real(name, **keys):
    return {"constellation": {"elements": str(ORBITS / name)}, **keys}


def test_every_form_and_order_gives_the_same_routes(tmp_path):
    keys = {"duration_s": 40_000, "traffic": {"count": 12}}
    first, *others = (
        routes(fleets.scenario(tmp_path, write(FLEET), **keys)) for write in fleets.FORMS.values()
    )
    assert all(first)
    assert all(other == first for other in others)
    assert routes(fleets.scenario(tmp_path, fleets.tle(FLEET[::-1]), **keys)) == first


def check_against_skyfield(scenario, fleet, start):
    target = {"name": "Oslo", "latitude_deg": 59.9, "longitude_deg": 10.7, "min_elevation_deg": 30}
    mission = open_mission(
        scenario | {"start": start, "duration_s": 43_200, "traffic": {"targets": [target]}}, {}
    )
    network, passes = mission.network, 0
    begin, end = (TIMESCALE.from_datetime(start + timedelta(hours=hours)) for hours in (0, 12))
    fixed_m = network.earth_fixed_m(network.orbits.positions_m(43_200.0), 43_200.0)
    for name, *lines in fleet:
        theirs = EarthSatellite(*lines, ts=TIMESCALE)
        assert np.linalg.norm(theirs.at(end).frame_xyz(itrs).m - fixed_m[network.index[name]]) < 1000
        times, events = theirs.find_events(wgs84.latlon(59.9, 10.7), begin, end, altitude_degrees=30)
        rises_s = [86_400 * (time - begin) for time, event in zip(times, events, strict=True) if event == 0]
        ours_s = [
            order.release_s for order in mission.orders if order.task.source == name and order.release_s
        ]
        assert ours_s == pytest.approx(rises_s, abs=2)
        passes += len(rises_s)
    assert passes >= 5


def test_positions_and_passes_agree_with_skyfield(tmp_path):
    check_against_skyfield(fleets.scenario(tmp_path, fleets.tle(FLEET)), FLEET[::7], fleets.EPOCH)


@needs_shared_data
def test_iridium_agrees_with_skyfield():
    scenario, noon = real("iridium-2026-04-27.tle"), datetime(2026, 4, 27, 12, tzinfo=UTC)
    lines = [line.strip() for line in (ORBITS / "iridium-2026-04-27.tle").read_text().splitlines()]
    check_against_skyfield(scenario, [lines[at : at + 3] for at in range(0, 30, 3)], noon)
    place = to_networkx(scenario | {"start": noon}).nodes["IRIDIUM 106"]
    assert (place["latitude_deg"], place["longitude_deg"]) == pytest.approx((-68.439, 65.130), abs=0.002)
    assert place["altitude_km"] == pytest.approx(805.1, abs=0.1)


def test_contacts_with_a_station_agree_with_skyfield(tmp_path):
    (tmp_path / "one.csv").write_text("name,lat,lon,alt,mask\nHill,78.2,15.4,3000,10\n")
    ground = {"stations": str(tmp_path / "one.csv")}
    network = open_mission(fleets.scenario(tmp_path, fleets.tle(FLEET), ground=ground), {}).network
    begin = TIMESCALE.from_datetime(fleets.EPOCH)
    theirs = EarthSatellite(*FLEET[0][1:], ts=TIMESCALE)
    times, events = theirs.find_events(
        wgs84.latlon(78.2, 15.4, 3000), begin, begin + 0.25, altitude_degrees=10
    )
    edges = [
        (86_400 * (time - begin), event == 0) for time, event in zip(times, events, strict=True) if event != 1
    ]
    assert len(edges) > 4
    for time_s, rises in edges:
        assert ["Hill" in network.links_of("SAT 1000", time_s + s) for s in (-1, 1)] == [not rises, rises]


@needs_shared_data
@pytest.mark.parametrize(
    ("name", "count"),
    [("alpha5-2022-01-22.3le", 278), ("decaying-2026-04-27.tle", 67), ("iridium-2022-01-22.3le", 75)],
)
def test_odd_files_load_whole(name, count):
    assert sim.plan(real(name)).summary.satellites == count


@needs_shared_data
@pytest.mark.parametrize(("date", "forms"), [("2026-04-27", "tle 2le json"), ("2026-08-22", "csv xml kvn")])
def test_the_forms_of_one_date_give_the_same_routes(date, forms):
    found = []
    for form in forms.split():
        scenario = real(f"iridium-{date}.{form}", duration_s=86_400, traffic={"count": 40})
        numbers = open_mission(scenario, {}).network.numbers
        found.append([[numbers.get(name, name) for name in route] for route in routes(scenario)])
    assert all(found[0])
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize(
    ("wanted", "names"),
    [
        ({"name": "sat 100?"}, [f"SAT {n}" for n in range(1000, 1010)]),
        ({"name": ["*[x]", "1003"]}, ["LOW [X]", "SAT 1003"]),
        ({"max_altitude_km": 600}, ["LOW [X]"]),
        ({"min_altitude_km": 600, "max_inclination_deg": 60}, ["TILTED"]),
    ],
)
def test_filters(tmp_path, wanted, names):
    extra = [
        ("LOW [X]", *fleets.satellite(1, altitude_km=500)),
        ("TILTED", *fleets.satellite(2, inclination_deg=53)),
    ]
    scenario = fleets.scenario(tmp_path, fleets.tle(FLEET + extra), {"filter": wanted})
    assert open_mission(scenario, {}).network.satellites == names


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"filter": {"name": "SAT"}}, "leaves none of its 66"), ({"planes": 3}, "planes: is for a Walker")],
)
def test_keys_that_cannot_be_meant_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        sim.plan(fleets.scenario(tmp_path, fleets.tle(FLEET), keys))


def test_a_decayed_satellite_is_left_out_even_where_sgp4_reports_no_error(tmp_path, capsys):
    model = Satrec.twoline2rv(*SINKING[1:])
    states = {minutes: model.sgp4_tsince(minutes) for minutes in range(0, 3000, 5)}
    fell = min(minutes for minutes, (error, _, _) in states.items() if error)
    radii_km = {m: np.linalg.norm(r) for m, (error, r, _) in states.items() if m > fell + 120 and not error}
    risen = min(minutes for minutes, radius_km in radii_km.items() if 6500 < radius_km < 7000)
    absurd = min(minutes for minutes, radius_km in radii_km.items() if radius_km > 20_000)
    for minutes in (fell, risen, absurd):
        start = fleets.EPOCH + timedelta(minutes=minutes)
        scenario = fleets.scenario(tmp_path, fleets.tle([*FLEET[:3], SINKING]), start=start)
        assert sim.plan(scenario).summary.satellites == 3
        assert "by the start (1): SINKING" in capsys.readouterr().err


def test_a_satellite_that_decays_during_the_run_loses_its_links_for_good(tmp_path, capsys):
    tasks = [{"source": 9, "release_s": 86_000}, {"source": 1000, "release_s": 86_000}]
    keys = {"duration_s": 86_400, "tasks": tasks, "battery": {}}
    scenario = fleets.scenario(tmp_path, fleets.tle([*FLEET, SINKING]), **keys)
    assert [task.status for task in sim.run(scenario, mode="inproc").tasks] == ["pending", "delivered"]
    network = open_mission(scenario, {}).network
    assert capsys.readouterr().err.count("decay during the run") == 1
    assert any(network.links_of("SINKING", time_s) for time_s in range(0, 3000, 300))
    assert np.isnan(network.orbits.track_m(0, np.arange(86_000.0, 1e6, 60))).all()


def test_old_elements_draw_one_warning_however_many_processes_run(tmp_path):
    (tmp_path / "fleet.tle").write_text(fleets.tle(FLEET[:4]))
    (tmp_path / "old.toml").write_text('start = 2026-06-01\n[constellation]\nelements = "fleet.tle"\n')
    finished = sat2c("run", tmp_path / "old.toml")
    assert finished.returncode == 0
    assert finished.stderr.count("4 of 4 satellites are more than 7 days from the start") == 1


def check_accounts(result, tasks):
    assert len({task.id for task in result.tasks}) == sum(result.summary.statuses.values()) == tasks
    assert result.summary.violations == 0
    assert result.summary.delivered >= 0.98 * tasks
    for b in result.batteries.values():
        assert b.initial_j + b.solar_j - b.shed_j - b.idle_j - b.work_j + b.unmet_j == pytest.approx(
            b.final_j
        )
    spent_j = result.summary.energy_j + result.summary.overhead.energy_j
    assert sum(b.work_j for b in result.batteries.values()) == pytest.approx(spent_j)


def test_made_up_elements_with_batteries_account_for_every_task_and_joule(tmp_path):
    keys = {"duration_s": 3600, "traffic": {"count": 10}, "battery": {}}
    check_accounts(sim.run(fleets.scenario(tmp_path, fleets.tle(FLEET), **keys), mode="inproc"), 10)


@needs_shared_data
@pytest.mark.parametrize("name", ["iridium-2026-04-27.tle", "oneweb-2026-08-22.csv"])
def test_an_hour_with_batteries_accounts_for_every_task_and_joule(name):
    check_accounts(sim.run(real(name, duration_s=3600, traffic={"count": 60}, battery={}), mode="inproc"), 60)


def test_the_bundled_day_cycles_its_batteries_and_weakens_some():
    result = sim.run("day", mode="inproc")
    check_accounts(result, len(result.tasks))
    assert all(b.lowest_j / b.capacity_j <= min(b.history) / 100 + 0.005 for b in result.batteries.values())
    histories = [np.array(battery.history) for battery in result.batteries.values()]
    assert sum(np.sum((h[:-1] == 100) & (h[1:] < 100)) >= 12 for h in histories) > len(histories) / 2
    assert 3 <= sum(history.min() < 60 for history in histories) <= 10
