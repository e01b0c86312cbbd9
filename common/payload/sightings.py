"""The product of ship detection, and how to read it. docs/payloads.md describes the format."""

import msgspec
from msgspec import Struct

from common.errors import InputError

SIGHTINGS_FORMAT = 1

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


class Ship(Struct, frozen=True, omit_defaults=True):
    """One ship, in pixels from the image's top left corner.

    The box is left, top, width and height, and the chip is a PNG. The position and the length are there only
    where the image is georeferenced.
    """

    x_px: float
    y_px: float
    box_px: tuple[int, int, int, int]
    score: float
    chip: bytes
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    length_m: float | None = None

    def __post_init__(self) -> None:
        if not self.chip.startswith(_PNG_SIGNATURE):
            raise ValueError("the chip is not a PNG image")


class Sightings(Struct, frozen=True, omit_defaults=True):
    """The ships of one image, best first.

    `found` is more than the length of `ships` where that list was cut short. `corners_deg` holds the
    longitude and the latitude of each corner of a georeferenced image.
    """

    format: int
    width_px: int
    height_px: int
    found: int
    ships: list[Ship]
    band: str | None = None
    pixel_m: float | None = None
    corners_deg: list[tuple[float, float]] | None = None


class _Versioned(Struct):
    format: int


def read_sightings(content: bytes) -> Sightings:
    """Read what the `ships` processor wrote, or raise InputError."""
    try:
        found = msgspec.json.decode(content, type=_Versioned).format
        if found != SIGHTINGS_FORMAT:
            raise InputError(f"this release reads ship products of format {SIGHTINGS_FORMAT}, not {found}")
        return msgspec.json.decode(content, type=Sightings)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"not a product of the ships processor: {error}") from None


def to_geojson(sightings: Sightings) -> bytes | None:
    """Return a GeoJSON point for each ship (RFC 7946), or None if the image was not georeferenced."""
    if sightings.corners_deg is None:
        return None
    features = [
        {
            "type": "Feature",
            "id": number,
            "geometry": {"type": "Point", "coordinates": [ship.longitude_deg, ship.latitude_deg]},
            "properties": {key: getattr(ship, key) for key in ("length_m", "score", "x_px", "y_px")},
        }
        for number, ship in enumerate(sightings.ships, 1)
    ]
    return msgspec.json.encode({"type": "FeatureCollection", "features": features})
