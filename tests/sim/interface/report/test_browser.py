"""The page in a real browser. Each test covers much, since starting the browser is what costs."""

import csv
import json
from itertools import pairwise

import numpy as np
import pytest

import sim
from examples.synthetic_harbour import harbour
from ground.network.earth import sun_direction
from sim.interface.report import finished_run, recorded_run, render_page
from sim.model.mission.opening import open_mission
from sim.model.results.units import with_unit
from tests.browser import CHROMIUM, NO_BROWSER, chromium, opened
from tests.rasters import UTM, raster
from tests.scarcity.scenarios import congested
from tests.support import drawn, sat2c_json

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason=NO_BROWSER)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def page_of(folder, scenario, overrides=None):
    mission = open_mission(scenario, overrides or {})
    result = sim.run(scenario, mode="inproc", overrides=overrides)
    (path := folder / "page.html").write_bytes(render_page([finished_run(mission, result, {})], None))
    return path, mission, result


def rows(page, table):
    return page.eval_on_selector_all(
        f"{table} tbody tr", "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    )


def picture(page):
    return page.evaluate("document.getElementById('map').toDataURL()")


def exported(page):
    with page.expect_download() as download:
        page.click("#export")
    return download.value.path().read_bytes()


def direction(longitude_deg, latitude_deg):
    longitude, latitude = np.radians(longitude_deg), np.radians(latitude_deg)
    return np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1)))


def test_the_papers_page_shows_the_numbers_of_json(browser, tmp_path):
    path, sheet = tmp_path / "paper.html", tmp_path / "paper.csv"
    result = sat2c_json("run", "paper", "--mode", "inproc", "--report", path, "--csv", sheet)
    summary, tasks = result["summary"], result["tasks"]
    assert path.stat().st_size < 1e6
    with opened(browser, path) as page:
        for key, text in {
            "delivered": f"{summary['delivered']} of {summary['tasks']}",
            "mean_energy_per_bit_j": f"{1e9 * summary['mean_energy_per_bit_j']:.2f} nJ/bit",
            "mean_latency_s": f"{summary['mean_latency_s']:.3f} s",
            "violations": "0",
        }.items():
            figure = page.locator(f"[data-key={key}]")
            assert (figure.inner_text(), float(figure.get_attribute("value"))) == (text, summary[key])
        assert [(row[0], row[3], row[4], row[7], row[8]) for row in rows(page, "#tasks")] == [
            (
                t["id"],
                t["source"],
                t["route"][-1],
                with_unit(t["energy_j"], "J"),
                with_unit(t["latency_s"], "s"),
            )
            for t in tasks
        ]

        task = next(task for task in tasks if task["decision"] == "edge")
        page.locator("#tasks").get_by_role("button", name=task["id"], exact=True).click()
        assert page.inner_text("#panel h2") == task["id"]
        assert [(row[1], row[3], "chosen" in row[0]) for row in rows(page, "#options")] == [
            (with_unit(o["energy_j"], "J"), with_unit(o["latency_s"], "s"), o["edge_share"] == 1)
            for o in task["options"]
        ]
        assert rows(page, "#hops") == [
            [
                f"{a} → {b}",
                f"{h['distance_m'] / 1e3:,.0f}",
                f"{watts:.3f}",
                "10.000",
                f"{h['rate_bps'] / 1e6:.1f}",
            ]
            for (a, b), watts, h in zip(pairwise(task["route"]), task["powers_w"], task["hops"], strict=True)
        ]
        assert "No constraint limited it" in page.inner_text("#findings")
        assert "Edge processing: 3.540 s" in page.get_attribute("#panel svg", "aria-label")

        # The hops take a hundredth of this task's life, and most of its slider.
        assert page.inner_text("#clock") == f"{task['latency_s']:.3f} s"
        at_the_end = picture(page)
        page.locator("#time").fill("1400")
        assert task["hops"][0]["start_s"] < float(page.inner_text("#clock").split()[0]) < task["latency_s"]
        assert picture(page) != at_the_end
        assert page.evaluate("whereabouts(app.task, app.timeS)[0].burst.node") in task["route"]
        page.click("#play")
        page.locator("#clock", has_text=f"{task['latency_s']:.3f} s").wait_for()

        assert exported(page) == sheet.read_bytes()
        for _ in range(2):
            page.locator("#tasks").get_by_role("button", name="Energy").click()
        assert [row[0] for row in rows(page, "#tasks")] == [
            task["id"] for task in sorted(tasks, key=lambda task: -task["energy_j"])
        ]
        page.select_option("#only", "cloud")
        page.fill("#filter", "troll")
        wanted = {t["id"] for t in tasks if t["decision"] == "cloud" and t["route"][-1] == "Troll"}
        assert wanted == {row["id"] for row in csv.DictReader(exported(page).decode().splitlines())} != set()

    with opened(browser, path, scripts=False) as page:
        assert page.locator("[data-key=delivered]").is_visible()


def test_names_stay_text_and_the_keyboard_reaches_them(browser, tmp_path):
    names = [
        "</script><script>alert(1)</script>",
        "=1+1",
        "[bold]",
        "__proto__",
        "<img src=x onerror=alert(1)>",
    ]
    links = {f"{name}-<script>": 900 for name in names}
    scenario = drawn(links, [{"id": name, "source": name} for name in names], ["<script>"], battery={})
    path, _, _ = page_of(tmp_path, scenario)
    with opened(browser, path) as page:
        assert [(row[0], row[3], row[4]) for row in rows(page, "#tasks")] == [
            (n, n, "<script>") for n in names
        ]
        page.focus("#tasks tbody button")
        page.keyboard.press("Enter")
        for name in names:
            assert page.inner_text("#panel h2") == name
            page.keyboard.press("ArrowDown")
        page.fill("#find", "__proto__")
        page.keyboard.press("Enter")
        assert page.inner_text("#panel h2") == "__proto__"
        assert "nominal" in page.inner_text("#now")
        assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
        assert "\r\n'=1+1,'=1+1," in exported(page).decode()


def test_the_map_follows_the_model_through_a_day(browser, tmp_path):
    path, mission, _ = page_of(tmp_path, "paper", {"duration_s": 86_400, "traffic.count": 2})
    network = mission.network
    with opened(browser, path) as page:
        for time_s in (0, 4_321.5, 50_010, 86_400):
            shown = np.array(
                page.evaluate(
                    "t => Array.from({length: 141}, (_, n) => app.run.surface.beneath(n, t))", time_s
                )
            )
            bodies = np.vstack(
                [network.orbits.positions_m(time_s), sun_direction(network.start_unix_s + time_s)]
            )
            assert degrees_between(direction(*shown.T), network.earth_fixed_m(bodies, time_s)).max() < 0.01

        sun = network.earth_fixed_m(sun_direction(network.start_unix_s + 500), 500)
        *dusk, _, (_, dark_pole_deg) = page.evaluate("app.run.surface.night(500)")
        assert degrees_between(direction(*np.array(dusk).T), sun) == pytest.approx(90, abs=0.01)
        assert dark_pole_deg * sun[2] < 0

        for a, b in (
            [(170, 10), (-170, 20)],
            [(-175, -40), (175, -40)],
            [(10, 80), (-171, 82)],
            [(0, -85), (180, -85)],
        ):
            line = np.array(page.evaluate("([a, b]) => app.run.surface.line(a, b)", [a, b]))
            points, (across_deg, _) = direction(*line.T), np.abs(np.diff(line, axis=0)).T
            shortest_deg = degrees_between(direction(*a), direction(*b))
            assert degrees_between(points[:-1], points[1:]).sum() == pytest.approx(shortest_deg)
            assert np.all((across_deg <= 6) | (np.abs(line[1:, 1]) > 89.9))

        page.evaluate("app.setTime(0)")
        spot = page.evaluate("app.map.spot(app.run.surface.placeOf('S20', 0))")
        page.click("#map", position=dict(zip("xy", spot, strict=True)))
        assert page.inner_text("#panel h2") == "S20"


def test_a_satellite_shows_its_battery_budget_mode_and_faults(browser, tmp_path):
    scenario = drawn(
        {"S0-S1": 2183, "S1-GS": 900},
        ["S0", {"source": "S1", "release_s": 50}],
        duration_s=200,
        battery={
            "capacity_wh": 10,
            "charge": 0.5,
            "solar_w": 5,
            "idle_w": 5,
            "reserve": 0.2,
            "full_power": 0.6,
        },
        faults=[
            {"kind": "frame-loss", "link": ["S0", "S1"], "duration_s": 0.1},
            {"kind": "power-cut", "satellite": "S1", "budget_w": 4, "at_s": 40, "duration_s": 40},
            {"kind": "death", "satellite": "S1", "at_s": 150},
        ],
    )
    path, _, _ = page_of(tmp_path, scenario)
    with opened(browser, path, "#node=S1") as page:
        # Half full is three quarters of the way from the reserve to full power.
        for time_s, mode, budget, fault in (
            (20, "nominal", "15 W", ""),
            (60, "low", "3 W", "power-cut"),
            (160, "down", "15 W", "death"),
        ):
            page.evaluate("t => app.setTime(t)", time_s)
            assert page.locator("#now dd").all_inner_texts()[:3] == [mode, budget, "50% of 10 Wh"]
            assert page.inner_text("#faults-now").split(",")[0].split(" ")[-1] == fault
        assert "low mode" in page.inner_text("#panel")
        page.locator("#tasks").get_by_role("button", name="T0").click()
        assert "Retries" in page.get_attribute("#panel svg", "aria-label")
        assert "Waiting" in page.get_attribute("#panel svg", "aria-label")


def test_recordings_are_compared_and_ships_appear_as_chips(browser, tmp_path):
    scenario = drawn({"S0-GS": 900}, [{"source": "S0", "file": "bundled:harbour.png", "processor": "ships"}])
    files = [tmp_path / "usual.mcap", tmp_path / "edge.mcap"]
    usual, edge = (
        sim.run(scenario, mode="inproc", policy=policy, record=file, products=tmp_path).tasks[0]
        for policy, file in zip(("sat2c", "always-edge"), files, strict=True)
    )
    (path := tmp_path / "both.html").write_bytes(
        render_page([recorded_run(str(f), False) for f in files], None)
    )
    with opened(browser, path, "#task=T0") as page:
        assert rows(page, "#comparison")[1][7] == f"{edge.energy_j / usual.energy_j - 1:.1%} more"
        assert [row[3] for row in rows(page, "#twins")] == [with_unit(t.energy_j, "J") for t in (usual, edge)]
        widths = page.eval_on_selector_all(
            ".chips img", "chips => Promise.all(chips.map(c => c.decode().then(() => c.naturalWidth)))"
        )
        assert len(widths) == json.loads((tmp_path / "T0.json").read_text())["found"] > 0
        page.get_by_label("edge.mcap").check()
        assert "edge" in rows(page, "#tasks")[0][2]
        assert page.inner_text(".verdict:visible h2") == "edge.mcap"
        assert page.url.endswith("#run=2&task=T0")


def test_ships_are_on_the_map_where_their_image_lies(browser, tmp_path):
    (image := tmp_path / "scene.tif").write_bytes(raster(harbour(), **UTM))
    scenario = {"tasks": [{"source": "S108", "file": str(image), "processor": "ships"}]}
    result = sim.run(scenario, mode="inproc", products=tmp_path)
    product = (tmp_path / "T0.json").read_bytes()
    run = finished_run(open_mission(scenario, {}), result, {"T0": product})
    (path := tmp_path / "page.html").write_bytes(render_page([run], None))
    marks = "app.map.targets.filter(target => target.image)"
    with opened(browser, path, "#task=T0") as page:
        assert [mark["text"] for mark in page.evaluate(f"{marks}.map(({{text}}) => ({{text}}))")] == [
            "7 ships in T0"
        ]
        page.get_by_role("button", name="Show on the map").click()
        ships, spots = (
            json.loads(product)["ships"],
            np.array(page.evaluate(f"{marks}.map(mark => mark.spot)")),
        )
        for axis, key in enumerate(("x_px", "y_px")):
            assert np.corrcoef(spots[:, axis], [ship[key] for ship in ships])[0, 1] > 0.999
        page.hover("#map", position=dict(zip("xy", spots[0], strict=True)))
        assert page.inner_text("#tip").startswith(f"Ship 1, {ships[0]['length_m']} m, 0.003")


def test_windows_their_use_and_the_backlog_lie_on_the_time_axis(browser, tmp_path):
    tasks = [{"source": "A", "size_bits": 1e7, "release_s": at_s, "deadline_s": 900} for at_s in (10, 50)]
    scenario = drawn({"A-GS": 300}, tasks, policy="always-cloud", duration_s=400, thermal={}, battery={})
    scenario["network"]["links"][0] |= {"start_s": 200, "end_s": 300, "rate_bps": 1e6}
    path, _, result = page_of(tmp_path, scenario, {"cpu.ground_throughput_bps": 1e12})

    def reading(page, view, time_s):
        page.click(f"#lane-views button:text-is('{view}')")
        x = page.evaluate("timeS => LANE_LEFT + app.lanes.width * timeS / 400", time_s)
        page.hover("#lanes", position={"x": x, "y": 25})
        return page.inner_text("#lane-reading").partition(": ")[2]

    with opened(browser, path) as page:
        assert rows(page, "#times") == [["━ 15 min", "2 of 2", "2.83 min", "3.33 min", "3.33 min"]]
        assert reading(page, "Stations", 100) == "nothing. Contact used: 20% of 100 s"
        assert reading(page, "Satellites", 210).startswith("contact with the ground, data sent down.")
        assert reading(page, "Satellites", 250).startswith("contact with the ground.")
        backlogs = [reading(page, "Backlog", time_s).partition(". ")[0] for time_s in (5, 30, 100, 250)]
        assert backlogs == ["0 bit", "10.04 Mbit", "20.00 Mbit", "0 bit"]  # in 255ths of the most
        assert reading(page, "Temperature", 390).endswith(f"{result.temperatures['A'].highest_c:.0f} °C")
        page.click("#lanes", position={"x": 300, "y": 25})
        assert page.locator("#panel h3").all_inner_texts()[:4] == [
            "Backlog",
            "Battery",
            "Power budget",
            "Temperature",
        ]
        assert page.evaluate("app.run.surface.lengths_m") == [[0, 1, 300e3]]


RIGHTMOST_RED_PX = """() => {
  const { canvas } = app.lanes, row = canvas.getContext("2d").getImageData(0, 26, canvas.width, 1).data;
  const isRed = (x) => row[4 * x] > 150 && row[4 * x + 1] < 60 && row[4 * x + 3] === 255;
  return [...Array(canvas.width).keys()].findLast(isRed);
}"""


def test_an_overloaded_run_says_first_what_went_wrong(browser, tmp_path):
    tasks = [{"source": "A", "release_s": 20 * number, "priority": 1 + number % 2} for number in range(10)]
    scenario = drawn({"A-GS": 300}, tasks, duration_s=400, routing="contact", policy="always-cloud")
    scenario["network"]["links"][0] |= {"start_s": 200, "end_s": 300, "rate_bps": 1e6}
    scenario |= {"agent": {"storage_bits": 4e6}, "traffic": {"size_bits": 1e6, "deadline_s": 300}}
    sim.run(scenario, mode="inproc", report=(path := tmp_path / "page.html"))
    with opened(browser, path) as page:
        assert rows(page, ".shortfalls") == [["Storage was full", "6 tasks, 6.000 Mbit (lost)", "at A"]]
        assert page.locator(".shortfalls").bounding_box()["y"] < 300
        assert page.inner_text(".value h2") == "Value on time: 6 of 15"
        # Products take a quarter of the room, so always-edge delivers all ten. That is the figure in bold.
        assert page.locator("tr:has([data-lead='always-edge']) strong").all_inner_texts() == ["9 less"]
        assert rows(page, "#times")[0][1:] == ["4 of 10", *["not reached"] * 3]
        page.hover("#lanes", position={"x": page.evaluate("LANE_LEFT + app.lanes.width / 4"), "y": 25})
        assert page.inner_text("#lane-reading").endswith(": 4.000 Mbit. Tasks missed: 6")
        assert "beside a name: full at some time" in page.inner_text("#lane-key")
        assert page.evaluate(RIGHTMOST_RED_PX) in range(1, 15)  # far from the time axis
        page.click("#lane-views button:text-is('Processors')")
        page.select_option("#only", "storage")
        assert len(rows(page, "#tasks")) == 6


def test_an_option_says_whether_it_has_room_in_place_of_a_prohibitive_price(browser, tmp_path):
    path, _, result = page_of(tmp_path, congested(count=60))
    task = next(task for task in result.tasks if task.decision == "edge" and task.options[0].cost_j > 1e5)
    with opened(browser, path, f"#task={task.id}") as page:
        assert [row[2].splitlines()[0] for row in rows(page, "#options")] == ["no room", "has room"]
