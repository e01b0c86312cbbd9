"""Propagates satellites from ephemerides, or from elements by the sgp4 package.

SGP4 can give absurd positions without an error, so every position is vetted.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray

from common.limits import MAX_SATELLITES
from ground.network.base import Flags, Floats, Indices, Vector
from ground.network.earth import (
    DAY_S,
    EQUATORIAL_RADIUS_M,
    GRAVITY_M3_PER_S2,
    GRAZING_HEIGHT_M,
    UNIX_EPOCH_JD,
    dot,
)
from ground.network.ephemeris import Interpolator
from ground.network.spec import Elements, Ephemeris

_SGP4_EPOCH_UNIX_S = -631_238_400.0  # 1949-12-31
_FLOOR_M = EQUATORIAL_RADIUS_M + GRAZING_HEIGHT_M
_ABSURD_OVER_APOGEE = 1.1
# Long after a decay, SGP4's drag series changes sign and the orbit swells again, through plausible heights
# to absurd ones, with no error. At this share of that age the satellite is still underground.
_LOOK_BACK = 0.8
_LOSS_SAMPLES = 2000
_NOWHERE = (math.nan,) * 3
_FITTING_ROUNDS = 5  # each gains two digits or more


class Sgp4Orbits:
    """The orbits that SGP4 gives for sets of elements.

    `altitudes_m` are mean heights above the equatorial radius, at each satellite's epoch.
    """

    def __init__(
        self, elements: Sequence[Elements], start_unix_s: float, losses_s: Sequence[tuple[int, float]] = ()
    ) -> None:
        self.names = [one.name for one in elements]
        self._models = list(map(_model, elements))
        self._all = SatrecArray(self._models)
        axes_m = np.array([1e3 * model.a * model.radiusearthkm for model in self._models])
        self.altitudes_m: Floats = axes_m - EQUATORIAL_RADIUS_M
        self._ceilings_m = _ABSURD_OVER_APOGEE * axes_m * [1 + one.eccentricity for one in elements]
        self._epochs_s = np.array([one.epoch_unix_s - start_unix_s for one in elements])
        days, self._start_of_day_s = divmod(start_unix_s, DAY_S)
        self._day_jd = UNIX_EPOCH_JD + days
        self._lost_s = np.full(len(elements), np.inf)
        for satellite, time_s in losses_s:
            self._lost_s[satellite] = time_s

    def positions_m(self, time_s: float, satellites: Indices | None = None) -> Floats:
        if satellites is None:
            return self.tracks_m(np.array([time_s]))[:, 0]
        return self._each_m(satellites, [time_s] * len(satellites))

    def position_m(self, satellite: int, time_s: float) -> Vector:
        error, (x, y, z), _ = self._models[satellite].sgp4(
            self._day_jd, (self._start_of_day_s + time_s) / DAY_S
        )
        is_plausible = not error and _FLOOR_M <= 1e3 * math.hypot(x, y, z) <= self._ceilings_m.item(satellite)
        return (
            (1e3 * x, 1e3 * y, 1e3 * z)
            if is_plausible and time_s < self._lost_s.item(satellite)
            else _NOWHERE
        )

    def track_m(self, satellite: int | Indices, times_s: Floats) -> Floats:
        if isinstance(satellite, np.ndarray):
            satellites, times_s = np.broadcast_arrays(satellite, times_s)
            positions_m = self._each_m(satellites.ravel(), times_s.ravel().tolist())
        else:
            errors, positions_km, _ = self._models[satellite].sgp4_array(*self._dates(times_s.ravel()))
            positions_m = self._vetted_m(errors, positions_km, satellite, times_s.ravel())
        return positions_m.reshape(*times_s.shape, 3)

    def tracks_m(self, times_s: Floats) -> Floats:
        errors, positions_km, _ = self._all.sgp4(*self._dates(times_s))
        return self._vetted_m(errors, positions_km, np.arange(len(self.names))[:, None], times_s)

    def in_orbit(self, time_s: float) -> Flags:
        """Return whether each satellite has not yet decayed at this time."""
        earlier_s = self._epochs_s + _LOOK_BACK * (time_s - self._epochs_s)
        everyone = np.arange(len(self.names))
        earlier_m = self._each_m(everyone, earlier_s.tolist())
        now_m = self._each_m(everyone, [time_s] * len(everyone))
        # A model keeps the mean elements of its last propagation.
        perigees_m = np.array([1e3 * one.radiusearthkm * one.am * (1 - one.em) for one in self._models])
        flags: Flags = np.isfinite(now_m[:, 0] + earlier_m[:, 0]) & (perigees_m >= _FLOOR_M)
        return flags

    def losses_s(self, until_s: float) -> tuple[tuple[int, float], ...]:
        """Return each satellite that has decayed by `until_s`, with the time at which it did."""
        times_s, losses = np.linspace(0, until_s, _LOSS_SAMPLES), []
        for satellite in np.flatnonzero(~self.in_orbit(until_s)).tolist():
            gone = np.isnan(self.track_m(satellite, times_s)[:, 0])
            if gone.any():
                losses.append((satellite, float(times_s[gone.argmax()])))
        return tuple(losses)

    def _each_m(self, satellites: Indices, times_s: list[float]) -> Floats:
        """Return the position of each satellite at its own time."""
        states = [
            self._models[satellite].sgp4(self._day_jd, (self._start_of_day_s + time_s) / DAY_S)
            for satellite, time_s in zip(satellites.tolist(), times_s, strict=True)
        ]
        errors, positions_km = (np.array([state[part] for state in states]) for part in (0, 1))
        return self._vetted_m(errors, positions_km.reshape(-1, 3), satellites, np.array(times_s))

    def _dates(self, times_s: Floats) -> tuple[Floats, Floats]:
        return np.full(len(times_s), self._day_jd), (self._start_of_day_s + times_s) / DAY_S

    def _vetted_m(
        self, errors: Indices, positions_km: Floats, which: int | Indices, times_s: Floats
    ) -> Floats:
        """Convert SGP4's positions to metres, with NaN for any that failed, is absurd or follows a decay."""
        positions_m = 1e3 * positions_km
        radii_m = np.sqrt(dot(positions_m, positions_m))
        plausible = (errors == 0) & (radii_m >= _FLOOR_M) & (radii_m <= self._ceilings_m[which])
        positions_m[~plausible | (times_s >= self._lost_s[which])] = np.nan
        return positions_m


class EphemerisOrbits(Sgp4Orbits):
    """Orbits in which a satellite that has an ephemeris flies by it, and is at NaN outside its span.

    With `coasting`, the satellite's elements carry it on instead. That is good enough to choose links for the
    hours ahead.
    """

    def __init__(
        self,
        elements: Sequence[Elements],
        start_unix_s: float,
        losses_s: Sequence[tuple[int, float]],
        ephemerides: Sequence[Ephemeris],
        coasting: bool,
    ) -> None:
        super().__init__(elements, start_unix_s, losses_s)
        self._interpolator, self._coasting = Interpolator(ephemerides), coasting
        self._has_ephemeris = np.isin(np.arange(len(elements)), [one.satellite for one in ephemerides])

    def position_m(self, satellite: int, time_s: float) -> Vector:
        x, y, z = self._each_m(np.array([satellite]), [time_s])[0].tolist()
        return x, y, z

    def _vetted_m(
        self, errors: Indices, positions_km: Floats, which: int | Indices, times_s: Floats
    ) -> Floats:
        positions_m = super()._vetted_m(errors, positions_km, which, times_s)
        satellites, times_s = np.broadcast_arrays(which, times_s)
        own = self._has_ephemeris[satellites]
        exact_m = self._interpolator.positions_m(satellites[own], times_s[own])
        beyond = np.isnan(exact_m)
        exact_m[dot(exact_m, exact_m) < _FLOOR_M**2] = np.nan
        positions_m[own] = np.where(beyond, positions_m[own], exact_m) if self._coasting else exact_m
        return positions_m


def real_orbits(
    elements: Sequence[Elements],
    start_unix_s: float,
    losses_s: Sequence[tuple[int, float]],
    ephemerides: Sequence[Ephemeris],
    coasting: bool = False,
) -> Sgp4Orbits:
    if ephemerides:
        return EphemerisOrbits(elements, start_unix_s, losses_s, ephemerides, coasting)
    return Sgp4Orbits(elements, start_unix_s, losses_s)


def fitted_elements(state: Floats) -> Elements | None:
    """Return mean elements from which SGP4 reproduces a state, or None if the state is not that of an orbit.

    A state is a Unix time, a position in m and a velocity in m/s. The elements have no name and no drag.
    """
    corrected, elements = state.copy(), None
    for _ in range(_FITTING_ROUNDS):
        trial = _osculating(corrected)
        if trial is None:
            break
        error, position_km, velocity_km_per_s = _model(trial).sgp4_tsince(0.0)
        if error:
            break
        elements = trial
        corrected[1:] += state[1:] - 1e3 * np.array([*position_km, *velocity_km_per_s])
    return elements


def _osculating(state: Floats) -> Elements | None:
    """Return the Keplerian elements of a state, or None if its path is not an ellipse."""
    position_m, velocity = state[1:4], state[4:]
    momentum = np.cross(position_m, velocity)
    to_perigee = np.cross(velocity, momentum) / GRAVITY_M3_PER_S2 - position_m / math.hypot(*position_m)
    eccentricity = math.hypot(*to_perigee)
    if not eccentricity < 0.999:
        return None
    axis_m = float(momentum @ momentum) / GRAVITY_M3_PER_S2 / (1 - eccentricity**2)
    node_rad, pole = math.atan2(momentum[0], -momentum[1]), momentum / math.hypot(*momentum)
    to_node = np.array([math.cos(node_rad), math.sin(node_rad), 0.0])
    to_apex = np.cross(pole, to_node)
    perigee_rad, along_rad = (math.atan2(one @ to_apex, one @ to_node) for one in (to_perigee, position_m))
    true_rad = along_rad - perigee_rad
    eccentric_rad = math.atan2(
        math.sqrt(1 - eccentricity**2) * math.sin(true_rad), eccentricity + math.cos(true_rad)
    )
    tilt_rad = math.atan2(math.hypot(pole[0], pole[1]), pole[2])
    angles_rad = (tilt_rad, node_rad, perigee_rad, eccentric_rad - eccentricity * math.sin(eccentric_rad))
    revolutions_per_day = math.sqrt(GRAVITY_M3_PER_S2 / axis_m**3) * DAY_S / math.tau
    tilt, node, perigee, anomaly = map(math.degrees, angles_rad)
    return Elements(
        "", 0, float(state[0]), revolutions_per_day, eccentricity, tilt, node, perigee, anomaly, 0.0
    )


@lru_cache(maxsize=MAX_SATELLITES)  # a catalogue is filtered, vetted and then flown
def _model(elements: Elements) -> Satrec:
    """Build a satellite's SGP4 model.

    SGP4 uses neither the catalogue number, which it limits, nor the mean motion's derivatives, so they are
    left at zero.
    """
    model = Satrec()
    model.sgp4init(
        WGS72,
        "i",
        0,
        (elements.epoch_unix_s - _SGP4_EPOCH_UNIX_S) / DAY_S,
        elements.bstar,
        0.0,
        0.0,
        elements.eccentricity,
        math.radians(elements.perigee_deg),
        math.radians(elements.inclination_deg),
        math.radians(elements.anomaly_deg),
        elements.revolutions_per_day * math.tau / 1440,
        math.radians(elements.node_deg),
    )
    return model
