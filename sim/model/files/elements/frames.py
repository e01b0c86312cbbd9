"""Converting an ephemeris's frame and time system to TEME and UTC, by ERFA's IAU 1976/1980 models."""

import re

import erfa
import numpy as np

from ground.network import earth
from ground.network.base import Floats

FRAMES = "TEME, EME2000, GCRF, ICRF, MOD, TOD or ITRF"
# These celestial frames are within a metre of each other in low orbit, and the terrestrial ones within 20 m.
_CELESTIAL = re.compile(r"EME2000|EME2K|M?E?J2000(EQ)?|J2K|MEME2000|[GI]CR[FS]\d?")
_TERRESTRIAL = re.compile(r"ITR[FS]\d*|IG[SB]\d\d|ECEF|ECF|EFG|TDR|GRC|GTOD|PEF|WGS84")
_OF_DATE = {
    "MOD": "MOD",
    "MODEARTH": "MOD",
    "TOD": "TOD",
    "TODEARTH": "TOD",
    "TEME": "TEME",
    "TEMEOFDATE": "TEME",
}
_SPIN_RAD_PER_S = np.array([0.0, 0.0, earth.ROTATION_RAD_PER_S])
# In half of this, precession and nutation move a low orbit by a decimetre.
_AXES_HELD_S = 3600.0

# TDB stays within 2 ms of TT.
_AHEAD_OF_TAI_S = {"TAI": 0.0, "GPS": -19.0, "TT": 32.184, "TDT": 32.184, "TDB": 32.184}
TIME_SYSTEMS = ("UTC", *_AHEAD_OF_TAI_S)


def frame_kind(name: str) -> str | None:
    """Return which of J2000, ITRF, MOD, TOD and TEME a frame's name stands for, or None."""
    name = re.sub(r"[\W_]", "", name.upper())
    if _CELESTIAL.fullmatch(name):
        return "J2000"
    if _TERRESTRIAL.fullmatch(name):
        return "ITRF"
    return _OF_DATE.get(name)


def to_utc(clock_s: Floats, system: str) -> Floats:
    """Turn a time system's dates and times, counted as if they were UTC's, into Unix time."""
    if system == "UTC":
        return clock_s
    leaps = erfa.leap_seconds.get()
    months = (12 * (leaps["year"] - 1970) + leaps["month"] - 1).astype("datetime64[M]")
    leaps_tai_s = months.astype("datetime64[s]").astype(float) + leaps["tai_utc"]
    tai_s = clock_s - _AHEAD_OF_TAI_S[system]
    unix_s: Floats = tai_s - leaps["tai_utc"][np.maximum(np.searchsorted(leaps_tai_s, tai_s, "right") - 1, 0)]
    return unix_s


def to_teme(arc: Floats, kind: str, frame_unix_s: float | None) -> Floats:
    """Return an arc in TEME. If `frame_unix_s` is given, a frame of date is held still at that instant."""
    times_s, positions_m, velocities = arc[:, 0], arc[:, 1:4], arc[:, 4:]
    if kind == "ITRF":
        angles_rad = earth.sidereal_angle_rad(times_s[0]) + earth.ROTATION_RAD_PER_S * (times_s - times_s[0])
        vectors = (positions_m, velocities + np.cross(_SPIN_RAD_PER_S, positions_m))
        return np.column_stack([times_s, *(earth.to_earth_fixed(one, -angles_rad) for one in vectors)])
    if kind == "TEME" and frame_unix_s is None:
        return arc
    hours, which = np.unique(np.rint(times_s / _AXES_HELD_S), return_inverse=True)
    own = _from_j2000(kind, hours * _AXES_HELD_S if frame_unix_s is None else np.array([frame_unix_s]))
    turns = (_from_j2000("TEME", hours * _AXES_HELD_S) @ own.swapaxes(1, 2))[which]
    return np.column_stack([times_s, erfa.rxp(turns, positions_m), erfa.rxp(turns, velocities)])


def _from_j2000(kind: str, unix_s: Floats) -> Floats:
    """Return the matrices that rotate J2000 into a frame at each instant.

    UTC stands in for TT. They are a minute apart, in which the axes hardly move.
    """
    date = (earth.UNIX_EPOCH_JD, unix_s / earth.DAY_S)
    turns: Floats
    if kind == "J2000":
        turns = np.eye(3)[None]
    elif kind == "MOD":
        turns = erfa.pmat76(*date)
    else:
        turns = erfa.pnm80(*date)
    return erfa.rz(erfa.eqeq94(*date), turns) if kind == "TEME" else turns
