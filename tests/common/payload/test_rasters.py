"""Bands, positions and windows: what the imagery extra adds."""

import csv
import json
import math
import os

import numpy as np
import pytest
from rasterio.control import GroundControlPoint
from rasterio.transform import Affine

from common.errors import InputError
from common.payload import images, ships
from common.payload.bands import find_band, near_infrared
from common.payload.images import open_image, read_brightness
from common.payload.ships import check_image, detect_ships
from common.payload.sightings import read_sightings, to_geojson
from examples.synthetic_harbour import FLEET, Vessel, add_ships, harbour, sea
from tests.rasters import UTM, raster
from tests.support import SHARED_DATA, needs_shared_data

HARBOUR = harbour()
PORTS = SHARED_DATA / "ports"
EQUATOR_M, DEGREE_NORTH_M = 6_378_137, 110_574  # WGS 84, at the equator
DEGREE_EAST_M = math.radians(EQUATOR_M)


def found_in(content, band=None):
    return read_sightings(detect_ships(content, band))


def centres(sightings):
    return sorted((ship.x_px, ship.y_px) for ship in sightings.ships)


@pytest.mark.parametrize(
    ("names", "place"),
    [
        (["B02", "B8A", "B08"], 2),
        (["B4", "B8A"], 1),
        (["blue", "Near-Infrared"], 1),
        (["Band 1 (red)", "Band 2 (near infrared)"], 1),
        (["B4, central wavelength 665 nm", "B8, central wavelength 842 nm"], 1),
        (["T31SEA_B04_10m", "T31SEA_B08_10m"], 1),
        (["B8", "nir08", "NIR"], 2),
        (["Band 8", "B18", "B80", "swir", ""], None),
    ],
)
def test_near_infrared_is_known_by_its_usual_names(names, place):
    assert near_infrared(names) == place


def test_a_band_is_chosen_by_name_or_number():
    names = ["B02", "", "B04", "B08"]
    assert [find_band(band, names) for band in (2, "2", "B04", "b4", "NIR")] == [1, 1, 2, 2, 3]
    for band in (0, 5, "B09", "", "-"):
        with pytest.raises(InputError, match=r"no band .*; its bands are 1 'B02', 2, 3 'B04', 4 'B08'"):
            find_band(band, names)
    with pytest.raises(InputError, match="more than one band 'red'"):
        find_band("red", ["red 1", "red 2"])


def test_the_product_names_the_band_that_it_searched():
    content = raster(np.dstack([HARBOUR[::-1], HARBOUR]), names=["B04", "B08"])
    usual, red = found_in(content), found_in(content, "b4")
    assert (usual.band, red.band) == ("B08", "B04")
    assert usual.ships == found_in(raster(HARBOUR)).ships != red.ships


def on_the_equator(x_px, y_px):
    return 3 + 10 * x_px / 0.9996 / DEGREE_EAST_M, -10 * y_px / 0.9996 / DEGREE_NORTH_M


def mercator(x_px, y_px):
    """At 60°N, where 20 of its metres are 10 on the ground."""
    north = 2 * math.atan(math.exp((8.4e6 - 20 * y_px) / EQUATOR_M)) - math.pi / 2
    return 20 * x_px / DEGREE_EAST_M, math.degrees(north)


def over_the_date_line(x_px, y_px):
    """Turned a quarter, so that columns run south."""
    return math.remainder(179.99 + 9e-5 * y_px, 360), -9e-5 * x_px


CORNERS = [GroundControlPoint(y, x, *on_the_equator(x, y)) for x in (0, 384) for y in (0, 320)]
GRIDS = {
    on_the_equator: [UTM, {"crs": "EPSG:4326", "gcps": CORNERS}],
    mercator: [{"crs": "EPSG:3857", "transform": Affine(20, 0, 0, 0, -20, 8.4e6)}],
    over_the_date_line: [{"crs": "EPSG:4326", "transform": Affine(0, 9e-5, 179.99, -9e-5, 0, 0)}],
}


@pytest.mark.parametrize(("where", "grid"), [(where, grid) for where in GRIDS for grid in GRIDS[where]])
def test_ships_get_their_place_and_their_length_on_the_ground(where, grid):
    sightings = found_in(raster(HARBOUR, **grid))
    assert (sightings.found, sightings.pixel_m) == (len(FLEET), pytest.approx(10, rel=0.005))
    features = json.loads(to_geojson(sightings))["features"]
    for ship, feature in zip(sightings.ships, features, strict=True):
        vessel = min(FLEET, key=lambda vessel: math.dist(vessel[:2], (ship.x_px, ship.y_px)))
        assert [ship.longitude_deg, ship.latitude_deg] == feature["geometry"]["coordinates"]
        assert feature["geometry"]["coordinates"] == pytest.approx(where(ship.x_px, ship.y_px), abs=2e-6)
        assert (
            ship.length_m == feature["properties"]["length_m"] == pytest.approx(10 * vessel.length_px, abs=15)
        )


@pytest.mark.parametrize(("across", "down"), [(4, 4), (2, 1)])
def test_finer_or_oblong_pixels_give_the_same_ships(across, down):
    transform = Affine(10 / across, 0, 500_000, 0, -10 / down, 0)
    fine = found_in(raster(HARBOUR.repeat(across, 1).repeat(down, 0), crs=UTM["crs"], transform=transform))
    usual = found_in(raster(HARBOUR, **UTM))
    for one, other in zip(fine.ships, usual.ships, strict=True):
        assert (one.x_px / across, one.y_px / down) == pytest.approx((other.x_px, other.y_px), abs=0.3)
        assert one.length_m == pytest.approx(other.length_m, abs=8)


def test_an_image_with_no_grid_gives_the_keys_of_the_first_release():
    product = json.loads(content := detect_ships(raster(HARBOUR)))
    assert list(product) == ["format", "width_px", "height_px", "found", "ships"]
    assert list(product["ships"][0]) == ["x_px", "y_px", "box_px", "score", "chip"]
    assert to_geojson(read_sightings(content)) is None


@pytest.mark.parametrize(
    ("options", "caution"),
    [
        ({"transform": UTM["transform"]}, "no latitude"),
        ({"crs": 'LOCAL_CS["site",UNIT["metre",1]]', "transform": UTM["transform"]}, "no latitude"),
        ({"crs": "EPSG:4326", "transform": Affine(10, 0, 500_000, 0, -10, 9e6)}, "no latitude"),
        ({"crs": UTM["crs"], "transform": Affine(60, 0, 500_000, 0, -60, 0)}, "60 m wide"),
    ],
)
def test_a_grid_that_is_of_no_use_draws_a_warning(options, caution):
    (said,) = check_image(raster(HARBOUR, **options))
    assert caution in said


def test_unnamed_bands_and_a_grid_without_the_extra_draw_warnings(monkeypatch):
    assert check_image(raster(HARBOUR, **UTM)) == []
    assert "set `band` to one of 1, 2" in check_image(raster(np.dstack([HARBOUR] * 2)))[0]
    monkeypatch.setattr(images, "find_spec", lambda _: None)
    assert ".[imagery]" in check_image(raster(HARBOUR, **UTM))[0]


def test_a_ship_on_the_border_of_windows_is_reported_once(monkeypatch):
    scene = sea(640, 640, np.random.default_rng(1))
    fleet = [Vessel(320, 320, 38, 45), *(Vessel(308 + 3 * n, 30 + 28 * n, 30, 5 * n) for n in range(9))]
    add_ships(scene, fleet)
    content = raster(scene.astype(np.uint16))
    whole = found_in(content)
    monkeypatch.setattr(ships, "WINDOW_PX", 320)
    assert found_in(content) == whole
    assert whole.found == len(fleet)


def test_gdal_opens_no_file_that_an_image_names(tmp_path):
    (other := tmp_path / "other.tif").write_bytes(raster(np.ones((160, 192), np.uint16)))
    os.utime(other, (0, 0))
    mosaic = f"""<VRTDataset rasterXSize="192" rasterYSize="160"><VRTRasterBand dataType="UInt16" band="1">
        <SimpleSource><SourceFilename>{other}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
    for start in (b"", b"II*\0", b"\x89PNG\r\n\x1a\n", b"\xff\x4f\xff\x51"):
        with pytest.raises(InputError):
            read_brightness(start + mosaic.encode())
    content = raster(HARBOUR, tags={"ns": "OVERVIEWS", "OVERVIEW_FILE": str(other)})
    with open_image(content) as scene:
        assert scene.counts(slice(0, 160), slice(0, 192), 2).mean() == pytest.approx(HARBOUR.mean(), abs=1)
    assert other.stat().st_atime == 0


@needs_shared_data
def test_every_form_of_a_real_crop_gives_the_same_four_ships():
    forms = {path.name: path.read_bytes() for path in (PORTS / "forms").iterdir() if path.suffix != ".md"}
    reference = centres(found_in(forms["reference.png"]))
    assert (len(forms), len(reference)) == (8, 4)
    for name, content in forms.items():
        assert np.allclose(centres(found_in(content)), reference, atol=0.11), name
        with open_image(content) as scene:
            if scene.grid:
                assert scene.grid.locate([200.5], [100.5])[0] == pytest.approx(
                    (3.090518, 36.800437), abs=1e-6
                )


@needs_shared_data
def test_a_crowded_port_gives_its_ships_afloat_and_little_else():
    labels = [list(map(int, row)) for row in csv.reader((PORTS / "athens-ships.csv").read_text().split()[1:])]
    found = centres(found_in((PORTS / "athens.tif").read_bytes()))
    hits = sum(
        any(x0 <= x <= x1 and y0 <= y <= y1 for x, y in found) for x0, y0, x1, y1, afloat in labels if afloat
    )
    assert hits >= 9
    assert len(found) - hits <= 3


def assert_finds_the_fleet(content, band=None):
    found = centres(found_in(content, band))
    assert len(found) == len(FLEET)
    for vessel in FLEET:
        assert min(math.dist(vessel[:2], ship) for ship in found) < vessel.length_px / 4


SEA_LEVEL = float(np.quantile(HARBOUR, 0.3))
EDGE = np.indices(HARBOUR.shape)[1] < 20


@pytest.mark.parametrize("below", [0, 20, 150])
@pytest.mark.parametrize(
    "stored",
    [
        lambda counts: raster((counts / 1e4).astype(np.float32)),
        lambda counts: raster(np.where(EDGE, -9999, counts / 1e4).astype(np.float32)),
        lambda counts: raster(np.where(EDGE, -9999, counts).astype(np.int16), nodata=-9999),
        lambda counts: raster(counts.astype(np.float32)),
        lambda counts: raster(counts.clip(0).astype(np.uint16)),
        lambda counts: raster((counts.clip(0) / 1e4).astype(np.float32)),
    ],
    ids=["float", "an untagged fill", "integers", "float counts", "clipped", "clipped float"],
)
def test_ships_are_found_on_a_sea_at_or_below_zero(stored, below):
    content = stored(HARBOUR - SEA_LEVEL - below)
    assert all("dark water" in caution for caution in check_image(content))
    assert_finds_the_fleet(content)


@pytest.mark.parametrize("scale", [1, 10, 100])
def test_decibels_are_refused_however_they_are_scaled(scale):
    decibels = 20 * np.log10(HARBOUR / SEA_LEVEL) - 20
    with pytest.raises(InputError, match="decibels"):
        check_image(raster(np.rint(scale * decibels).astype(np.int16)))


@pytest.mark.parametrize("has_extra", [True, False])
def test_decibels_are_known_by_their_unit_even_where_they_are_positive(monkeypatch, has_extra):
    if not has_extra:
        monkeypatch.setattr(images, "find_spec", lambda _: None)
    with pytest.raises(InputError, match="is in decibels"):
        check_image(raster((20 * np.log10(HARBOUR)).astype(np.float32), unit="dB"))


@pytest.mark.parametrize("has_extra", [True, False])
@pytest.mark.parametrize("driver", ["GTiff", "PNG"])
def test_infrared_that_is_tagged_as_alpha_hides_nothing(monkeypatch, driver, has_extra):
    if not has_extra:
        monkeypatch.setattr(images, "find_spec", lambda _: None)
    grey = np.minimum(HARBOUR / 16, 255)
    infrared = (grey - SEA_LEVEL / 16 - 2).clip(0)
    content = raster(np.dstack([grey, grey, grey, infrared]).astype(np.uint8), driver=driver)
    assert "alpha band" in check_image(content)[-1]
    assert_finds_the_fleet(content)
    masked = raster(np.dstack([grey, grey, grey, 255 * ~EDGE]).astype(np.uint8), driver=driver)
    assert check_image(masked) == []
    assert not read_brightness(masked)[EDGE].any()
