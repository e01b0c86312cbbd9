"""The audit's own geometry of the Earth and the Sun. Positions are inertial, and in metres."""

import math

import numpy as np

from ground.network.base import Flags, Floats, Vector
from ground.network.spec import Site

# WGS-84.
_EQUATOR_M = 6_378_137.0
_POLE_M = 6_356_752.314245
_TURN_RAD_PER_S = 7.2921158553e-5
_J2000_UNIX_S = 946_728_000.0
_DAY_S = 86_400.0
# The model lets no crosslink pass lower than this.
_ATMOSPHERE_M = 80_000.0


class Station:
    """A place on the turning Earth."""

    def __init__(self, site: Site, start_unix_s: float) -> None:
        self.mask_rad = math.radians(site.min_elevation_deg)
        latitude = math.radians(site.latitude_deg)
        self._cos, self._sin = math.cos(latitude), math.sin(latitude)
        reduced_latitude = math.atan2(_POLE_M * self._sin, _EQUATOR_M * self._cos)
        self._from_axis_m = _EQUATOR_M * math.cos(reduced_latitude) + site.altitude_m * self._cos
        self._from_equator_m = _POLE_M * math.sin(reduced_latitude) + site.altitude_m * self._sin
        self._start_meridian_rad = _sidereal_rad(start_unix_s) + math.radians(site.longitude_deg)

    def look_at(self, position_m: Vector, time_s: float) -> tuple[float, float]:
        """The distance in metres to a position, and its elevation in radians."""
        x_m, y_m, z_m = position_m
        meridian = self._start_meridian_rad + _TURN_RAD_PER_S * time_s
        cos, sin = math.cos(meridian), math.sin(meridian)
        outward_m = x_m * cos + y_m * sin - self._from_axis_m
        poleward_m = z_m - self._from_equator_m
        east_m = y_m * cos - x_m * sin
        north_m = poleward_m * self._cos - outward_m * self._sin
        up_m = outward_m * self._cos + poleward_m * self._sin
        return math.hypot(east_m, north_m, up_m), math.atan2(up_m, math.hypot(east_m, north_m))


def height_over_atmosphere_m(a_m: Vector, b_m: Vector) -> float:
    """How far above the atmosphere the line between two positions passes at its lowest."""
    a_radius_m, b_radius_m, length_m = math.hypot(*a_m), math.hypot(*b_m), math.dist(a_m, b_m)
    if abs(a_radius_m**2 - b_radius_m**2) >= length_m**2:
        lowest_m = min(a_radius_m, b_radius_m)
    else:
        a_to_lowest_m = (a_radius_m**2 - b_radius_m**2 + length_m**2) / (2 * length_m)
        lowest_m = math.sqrt(max(a_radius_m**2 - a_to_lowest_m**2, 0.0))
    return lowest_m - _EQUATOR_M - _ATMOSPHERE_M


def are_sunlit(positions_m: Floats, suns: Floats) -> Flags:
    """Whether each position is outside the Earth's cylindrical shadow, given the Sun's directions."""
    x_m, y_m, z_m = positions_m.T
    sunward_m = x_m * suns[0] + y_m * suns[1] + z_m * suns[2]
    off_axis_m2 = x_m**2 + y_m**2 + z_m**2 - sunward_m**2
    lit: Flags = (sunward_m > 0) | (off_axis_m2 > _EQUATOR_M**2)
    return lit


def sun_directions(unix_s: Floats) -> Floats:
    """A unit vector for each time, as a column, by the Astronomical Almanac's low-precision formula."""
    days = (unix_s - _J2000_UNIX_S) / _DAY_S
    mean_longitude_deg = 280.460 + 0.9856474 * days
    mean_anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(
        mean_longitude_deg + 1.915 * np.sin(mean_anomaly) + 0.020 * np.sin(2 * mean_anomaly)
    )
    obliquity = np.radians(23.439 - 0.0000004 * days)
    return np.array(
        [np.cos(ecliptic), np.sin(ecliptic) * np.cos(obliquity), np.sin(ecliptic) * np.sin(obliquity)]
    )


def _sidereal_rad(unix_s: float) -> float:
    """Greenwich mean sidereal time, by the IAU's formula of 1982."""
    elapsed_s = unix_s - _J2000_UNIX_S
    centuries = elapsed_s / (36_525 * _DAY_S)
    gained_s = centuries * (8_640_184.812866 + centuries * (0.093104 - 6.2e-6 * centuries))
    return math.tau * ((67_310.54841 + elapsed_s + gained_s) % _DAY_S) / _DAY_S
