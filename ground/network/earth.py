"""Models the turning Earth and the Sun. Orbits are inertial (TEME), and everything else is Earth-fixed."""

import math

import numpy as np
from sgp4.propagation import gstime

from ground.network.base import Flags, Floats, Vector

EQUATORIAL_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
GRAVITY_M3_PER_S2 = 3.986004418e14
ROTATION_RAD_PER_S = 7.2921158553e-5
DAY_S = 86_400.0
UNIX_EPOCH_JD = 2_440_587.5
J2000_UNIX_S = 946_728_000.0
# Lower than this, a link between satellites would pass through the atmosphere.
GRAZING_HEIGHT_M = 80_000.0
_ONES = np.ones(3)


def sidereal_angle_rad(unix_s: float) -> float:
    return float(gstime(UNIX_EPOCH_JD + unix_s / DAY_S))


def to_earth_fixed(inertial: Floats, angle_rad: float | Floats) -> Floats:
    """Turn inertial vectors into the Earth-fixed frame, given the sidereal angle."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    fixed = inertial.copy()
    fixed[..., 0] = cos * inertial[..., 0] + sin * inertial[..., 1]
    fixed[..., 1] = cos * inertial[..., 1] - sin * inertial[..., 0]
    return fixed


def site_geometry(latitude_deg: Floats, longitude_deg: Floats, altitude_m: Floats) -> tuple[Floats, Floats]:
    """Return sites' positions on the WGS-84 ellipsoid, in metres, and the unit vectors to their zeniths."""
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    zenith = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )
    squared_eccentricity = FLATTENING * (2 - FLATTENING)
    normal_m = EQUATORIAL_RADIUS_M / np.sqrt(1 - squared_eccentricity * np.sin(latitude) ** 2)
    position_m = (normal_m + altitude_m)[..., None] * zenith
    position_m[..., 2] -= squared_eccentricity * normal_m * np.sin(latitude)
    return position_m, zenith


def geodetic(fixed_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Return latitudes and longitudes in degrees, and heights above the WGS-84 ellipsoid in metres."""
    x_m, y_m, z_m = np.moveaxis(fixed_m, -1, 0)
    from_axis_m, longitude_deg = np.hypot(x_m, y_m), np.degrees(np.arctan2(y_m, x_m))
    squared_eccentricity = FLATTENING * (2 - FLATTENING)
    latitude = np.arctan2(z_m, from_axis_m)
    for _ in range(5):  # each round gains two digits
        normal_m = EQUATORIAL_RADIUS_M / np.sqrt(1 - squared_eccentricity * np.sin(latitude) ** 2)
        latitude = np.arctan2(z_m + squared_eccentricity * normal_m * np.sin(latitude), from_axis_m)
    surface_m, zenith = site_geometry(np.degrees(latitude), longitude_deg, np.zeros_like(latitude))
    return np.degrees(latitude), longitude_deg, dot(fixed_m - surface_m, zenith)


def dot(a: Floats, b: Floats) -> Floats:
    """Return the dot products of two arrays of vectors."""
    products: Floats = (a * b) @ _ONES  # twice as quick as einsum
    return products


def line_of_sight(a_m: Floats, b_m: Floats) -> tuple[Floats, Flags]:
    """Return the length of each segment from `a_m` to `b_m`, and whether it clears the atmosphere."""
    lengths_m, clearances_m = segment_clearance(a_m, b_m)
    return lengths_m, clearances_m >= 0


def segment_clearance(a_m: Floats, b_m: Floats) -> tuple[Floats, Floats]:
    """Return the length of each segment from `a_m` to `b_m`, and its least height above the atmosphere."""
    span_m = b_m - a_m
    squared_m2 = dot(span_m, span_m)
    along = np.minimum(np.maximum(-dot(a_m, span_m) / np.maximum(squared_m2, 1.0), 0.0), 1.0)
    nearest_m = a_m + along[..., None] * span_m
    return np.sqrt(squared_m2), np.sqrt(dot(nearest_m, nearest_m)) - (EQUATORIAL_RADIUS_M + GRAZING_HEIGHT_M)


def clear_length_m(a_m: Vector, b_m: Vector) -> float | None:
    """Return the length of one segment, or None if it does not clear the atmosphere.

    This is `line_of_sight` in plain floats, which takes a tenth of numpy's time for one segment.
    """
    x, y, z = a_m
    dx, dy, dz = b_m[0] - x, b_m[1] - y, b_m[2] - z
    squared_m2 = dx * dx + dy * dy + dz * dz
    along = min(max(-(x * dx + y * dy + z * dz) / max(squared_m2, 1.0), 0.0), 1.0)
    height_m = math.hypot(x + along * dx, y + along * dy, z + along * dz) - EQUATORIAL_RADIUS_M
    return math.sqrt(squared_m2) if height_m >= GRAZING_HEIGHT_M else None


def sun_direction(unix_s: float) -> Floats:
    """Return the inertial unit vector to the Sun, by the Astronomical Almanac's formula for 0.01°."""
    days = (unix_s - J2000_UNIX_S) / DAY_S
    anomaly = math.radians(357.528 + 0.9856003 * days)
    centre_deg = 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly)
    longitude = math.radians(280.460 + 0.9856474 * days + centre_deg)
    tilt = math.radians(23.439 - 4e-7 * days)
    return np.array(
        [math.cos(longitude), math.cos(tilt) * math.sin(longitude), math.sin(tilt) * math.sin(longitude)]
    )


def in_sunlight(inertial_m: Floats, unix_s: float | Floats) -> Flags:
    """Return whether each position is outside the Earth's shadow, which is taken as a cylinder.

    An array of times broadcasts against the positions.
    """
    suns = np.array([sun_direction(one_s) for one_s in np.atleast_1d(unix_s).tolist()])
    sunward_m = dot(inertial_m, suns)
    return (sunward_m > 0) | (dot(inertial_m, inertial_m) - sunward_m**2 > EQUATORIAL_RADIUS_M**2)
