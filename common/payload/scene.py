"""An open image, whichever library reads it."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from common.errors import InputError
from common.payload.tiles import Pixels, solid

Samples = NDArray[np.float32]

MIN_SIDE_PX = 32
MAX_SIDE_PX = 2**16
MAX_PIXELS = 20_000**2

DECIBELS_CURE = "convert it to power or reflectance"

# Fewer negative samples than this share are noise or shadow, and no sea.
_MIN_NEGATIVE_SHARE = 0.005
_REFLECTANCE_COUNTS = 10_000  # as Sentinel-2 stores it
_MAX_COUNTS = 2**30
_MOST_DECIBELS = 100  # either side of 0
_LARGEST_SAMPLE = 1e30


class Grid(Protocol):
    """An image's place on the Earth. Points in the image are in pixels from its top left corner."""

    def locate(self, xs_px: Sequence[float], ys_px: Sequence[float]) -> list[tuple[float, float]]:
        """Return each point's longitude and latitude in WGS 84."""

    def spacing_m(self, x_px: float, y_px: float) -> tuple[float, float]:
        """Return how much ground a pixel there covers, along a row and along a column."""


class Scene(NamedTuple):
    """An open image.

    `read` gives one brightness for each pixel of some rows and columns, and 0 where there is no data. `band`
    names the band that was taken, if there were several. `cautions` are what a user should know beforehand.
    """

    width_px: int
    height_px: int
    read: Callable[[slice, slice], Samples]
    grid: Grid | None = None
    band: str | None = None
    is_float: bool = False
    cautions: Sequence[str] = ()

    def counts(self, rows: slice, columns: slice, binning: int = 1) -> Pixels:
        """Return a window as the detector searches it: in whole numbers, with its sea above 0."""
        return self.as_counts(self.samples(rows, columns, binning), lift=True)

    def samples(self, rows: slice, columns: slice, binning: int = 1) -> Samples:
        """Return a window in the file's units. The slices count averaged squares of `binning` pixels."""
        if binning == 1:
            return self.read(rows, columns)
        across = slice(columns.start * binning, columns.stop * binning)
        step = 1 + 256 // binning**2  # a few rows at a time bound the memory
        strips = []
        for top in range(rows.start, rows.stop, step):
            strip = self.read(slice(top * binning, min(top + step, rows.stop) * binning), across)
            strips.append(strip.reshape(len(strip) // binning, binning, -1, binning).mean(axis=(1, 3)))
        return np.concatenate(strips)

    def as_counts(self, samples: Samples, lift: bool) -> Pixels:
        """Scale samples to whole numbers from 0 up. Without `lift`, every negative sample becomes 0."""
        gain = _gain(samples) if self.is_float else 1.0
        scaled = np.multiply(_lifted(samples) if lift else samples, gain, dtype=float)
        pixels: Pixels = np.rint(scaled.clip(0, _MAX_COUNTS)).astype(np.int32)
        return pixels


def below_zero(samples: Samples) -> Samples:
    """Return the negative samples, without the lowest value, which may be a fill such as -9999."""
    lowest = samples.min()
    return samples[(samples < 0) & (samples > lowest)] if lowest < 0 else np.empty(0, np.float32)


def _lifted(samples: Samples) -> Samples:
    """Add a constant that brings a sea about or below zero above it, as dark water's reflectance needs."""
    negative = below_zero(samples)
    if negative.size <= _MIN_NEGATIVE_SHARE * samples.size:
        return samples
    # For noise about zero this is five standard deviations, and a few wild samples do not move it.
    lifted: Samples = samples - 3 * np.float32(np.quantile(negative, 0.1))
    lifted[solid(samples == 0)] = 0
    return lifted


def has_data(samples: Samples) -> NDArray[np.bool_]:
    """Return which samples are neither NaN nor near the largest float, both of which stand for no data."""
    return np.abs(samples) < _LARGEST_SAMPLE


def check_units(units: Iterable[str | None]) -> None:
    if any(re.fullmatch(r"(?i)db|decibels?", unit or "") for unit in units):
        raise InputError(f"the image is in decibels; {DECIBELS_CURE}")


def check_size(width_px: int, height_px: int) -> None:
    size = f"the image is {width_px:,} × {height_px:,} pixels"
    if width_px * height_px > MAX_PIXELS or max(width_px, height_px) > MAX_SIDE_PX:
        raise InputError(
            f"{size}, over the limit of {MAX_PIXELS:,} and {MAX_SIDE_PX:,} a side; cut it into tiles"
        )
    if min(width_px, height_px) < MIN_SIDE_PX:
        raise InputError(f"{size}; each side needs at least {MIN_SIDE_PX}")


def _gain(samples: Samples) -> float:
    """Return the factor that turns reflectance, or any other unit, into counts that show the waves."""
    some = samples[::4, ::4]
    is_mostly_negative = ((some < -1) & (some > -_MOST_DECIBELS)).sum() > (some > 0).sum()
    if is_mostly_negative and samples.max() < _MOST_DECIBELS:
        raise InputError(f"most of the image is negative, as if in decibels; {DECIBELS_CURE}")
    typical = np.median(some[some > 0]) if (some > 0).any() else 1
    return float(_REFLECTANCE_COUNTS ** -np.floor(np.log10(typical / 30, dtype=float) / 4))
