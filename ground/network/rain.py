"""Models how deeply, and how often, the weather fades a station's downlink (ITU-R P.618-13, 2.5)."""

import math
from bisect import bisect
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, overload

import numpy as np

from ground.network.base import Floats
from ground.network.spec import CLIMATE_SHARES, Site

MAX_CARRIER_HZ = 45e9  # beyond it, oxygen's lines need a model of their own
# The recommendations apply within these bounds. Outside them, the value at the bound stands.
_MIN_CARRIER_HZ = 1e9
_MIN_ELEVATION_DEG = 5.0
_MIN_SHARE, _MAX_SHARE = 1e-5, 0.5
_LOG_PERCENTS = tuple(math.log(100 * share) for share in CLIMATE_SHARES)


class _Curve(NamedTuple):
    """One of P.838-3's fits over the logarithm of the frequency: a line plus bell curves at (a, b, c)."""

    slope: float
    constant: float
    a: tuple[float, ...]
    b: tuple[float, ...]
    c: tuple[float, ...]

    def at(self, carrier_ghz: float) -> float:
        x, bells = math.log10(carrier_ghz), zip(self.a, self.b, self.c, strict=True)
        return self.slope * x + self.constant + sum(a * math.exp(-(((x - b) / c) ** 2)) for a, b, c in bells)


_LOG_K_HORIZONTAL = _Curve(
    -0.18961,
    0.71147,
    (-5.3398, -0.35351, -0.23789, -0.94158),
    (-0.10008, 1.2697, 0.86036, 0.64552),
    (1.13098, 0.454, 0.15354, 0.16817),
)
_LOG_K_VERTICAL = _Curve(
    -0.16398,
    0.63297,
    (-3.80595, -3.44965, -0.39902, 0.50167),
    (0.56934, -0.22911, 0.73042, 1.07319),
    (0.81061, 0.51059, 0.11899, 0.27195),
)
_ALPHA_HORIZONTAL = _Curve(
    0.67849,
    -1.95537,
    (-0.14318, 0.29591, 0.32177, -5.3761, 16.1721),
    (1.82442, 0.77564, 0.63773, -0.9623, -3.2998),
    (-0.55187, 0.19822, 0.13164, 1.47828, 3.4399),
)
_ALPHA_VERTICAL = _Curve(
    -0.053739,
    0.83433,
    (-0.07771, 0.56727, -0.20238, -48.2991, 48.5833),
    (2.3384, 0.95545, 1.1452, 0.791669, 0.791459),
    (-0.76284, 0.54039, 0.26809, 0.116226, 0.116479),
)


def _interp(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    at = bisect(xs, x)
    if not 0 < at < len(xs):
        return ys[at - 1] if at else ys[0]
    return ys[at - 1] + (ys[at] - ys[at - 1]) * (x - xs[at - 1]) / (xs[at] - xs[at - 1])


# Under numpy's names, so that one formula serves both. On a single number, numpy is several times slower.
_SCALAR = SimpleNamespace(sin=math.sin, exp=math.exp, log=math.log, minimum=min, maximum=max, interp=_interp)


class Fading:
    """The statistics of fading at one station on one carrier, with circular polarisation."""

    def __init__(self, site: Site, carrier_hz: float) -> None:
        climate = site.climate
        if climate is None:
            raise ValueError(f"the station {site.name!r} has no climate")
        if carrier_hz > MAX_CARRIER_HZ:
            raise ValueError(f"weather is modelled up to {MAX_CARRIER_HZ / 1e9:g} GHz")
        self._ghz = ghz = max(carrier_hz, _MIN_CARRIER_HZ) / 1e9
        self._rain_db_per_km = _rain_db_per_km(ghz, climate.rain_rate_mm_h)
        self._rain_depth_km = climate.rain_depth_km
        self._tropical_deg = max(0.0, 36 - abs(site.latitude_deg))
        # At the zenith.
        self._gas_db = [_gas_db(ghz, vapour) for vapour in climate.vapour_kg_m2]
        self._cloud_db = [_cloud_db(ghz, water) for water in climate.cloud_kg_m2]
        self._scintillation_db = (3.6e-3 + 1e-4 * climate.wet_refractivity) * ghz ** (7 / 12)

    @overload
    def exceeded_db(self, elevation_deg: float, share: float) -> float: ...
    @overload
    def exceeded_db(self, elevation_deg: Floats, share: float | Floats) -> Floats: ...
    @overload
    def exceeded_db(self, elevation_deg: float, share: Floats) -> Floats: ...
    def exceeded_db(self, elevation_deg: Any, share: Any) -> Any:
        """Return the loss to rain, cloud, gas and scintillation that is exceeded for `share` of the time."""
        xp: Any = np if isinstance(elevation_deg, np.ndarray) or isinstance(share, np.ndarray) else _SCALAR
        elevation_deg = xp.maximum(elevation_deg, _MIN_ELEVATION_DEG)
        percent = 100 * xp.minimum(xp.maximum(share, _MIN_SHARE), _MAX_SHARE)
        sine, log_percent = xp.sin(elevation_deg * (math.pi / 180)), xp.log(percent)
        # Gas and cloud stop growing at 1%, since the figures for rain then include them.
        gas_db = xp.interp(log_percent, _LOG_PERCENTS, self._gas_db) / sine
        cloud_db = xp.interp(log_percent, _LOG_PERCENTS, self._cloud_db) / sine
        rain_db = self._rain_db(xp, elevation_deg, sine, percent, log_percent)
        decades = log_percent / math.log(10)
        deviations = 3 + decades * (-1.71 + decades * (0.072 - 0.061 * decades))
        scintillation_db = deviations * self._scintillation_db / sine**1.2
        return gas_db + ((rain_db + cloud_db) ** 2 + scintillation_db**2) ** 0.5

    def _rain_db(self, xp: Any, elevation_deg: Any, sine: Any, percent: Any, log_percent: Any) -> Any:
        """Return the loss to rain that is exceeded for `percent` of the time (P.618-13, 2.2.1.1).

        It is the loss at 0.01% of the time over a shortened path, scaled to `percent`.
        """
        db_per_km, ghz, tropical_deg = self._rain_db_per_km, self._ghz, self._tropical_deg
        if not db_per_km * self._rain_depth_km:
            return 0.0
        slant_km = self._rain_depth_km / sine
        ground_km = slant_km * (1 - sine * sine) ** 0.5
        horizontal = 1 + 0.78 * (ground_km * db_per_km / ghz) ** 0.5 - 0.38 * (1 - xp.exp(-2 * ground_km))
        path_db = db_per_km * slant_km / xp.maximum(horizontal, 1.0)
        steepness = 1 - xp.exp(-elevation_deg / (1 + tropical_deg))
        reference_db = path_db / (1 + sine**0.5 * (31 * steepness * path_db**0.5 / ghz**2 - 0.45))
        exponent = 0.655 + 0.033 * log_percent - 0.045 * xp.log(reference_db)
        if tropical_deg:
            beta = 0.005 * tropical_deg + xp.maximum(1.8 - 4.25 * sine, 0.0)
            exponent = exponent - beta * xp.maximum(1 - percent, 0.0) * sine
        # The law ends at 5% of the time. From there, rain dwindles to none at 10%.
        raining = xp.minimum(xp.maximum(2 - percent / 5, 0.0), 1.0)
        return raining * reference_db * (percent / 0.01) ** -exponent


def _rain_db_per_km(ghz: float, rate_mm_h: float) -> float:
    """Return the loss in each kilometre of rain, by P.838-3."""
    k_h, k_v = 10 ** _LOG_K_HORIZONTAL.at(ghz), 10 ** _LOG_K_VERTICAL.at(ghz)
    alpha = (k_h * _ALPHA_HORIZONTAL.at(ghz) + k_v * _ALPHA_VERTICAL.at(ghz)) / (k_h + k_v)
    return (k_h + k_v) / 2 * math.pow(rate_mm_h, alpha)


def _cloud_db(ghz: float, water_kg_m2: float) -> float:
    """Return the loss to cloud at the zenith, by P.840-7.

    The droplets are at 0 °C, and their permittivity relaxes at two frequencies.
    """
    theta = 300 / 273.15 - 1
    static, relaxation_ghz = 77.66 + 103.3 * theta, 20.2 - 146 * theta + 316 * theta**2
    middle, high = 0.0671 * static, 3.52
    permittivity = (
        (static - middle) / complex(1, -ghz / relaxation_ghz)
        + (middle - high) / complex(1, -ghz / (39.8 * relaxation_ghz))
        + high
    )
    return water_kg_m2 * 0.819 * ghz * permittivity.imag / abs(2 + permittivity) ** 2


def _gas_db(ghz: float, vapour_kg_m2: float) -> float:
    """Return the loss to gases at the zenith, by our own fit to P.676 from 1 to 45 GHz.

    It has the skirt of oxygen's band at 60 GHz, and water's line at 22 GHz.
    """
    oxygen_db = 0.0301 + 0.0337 * (ghz / (60 - ghz)) ** 2
    water = 7.207 + 0.003 * vapour_kg_m2 + 313.9 / ((ghz - 22.235) ** 2 + 6.127)
    return oxygen_db + 1e-6 * water * vapour_kg_m2 * ghz**2
