"""Estimating how bright the waves get around each pixel, at a given false-alarm rate."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from common.payload.tiles import TILE_PX, Levels, Mask, Pixels, quantile

_STRIDE_PX = 2  # neighbouring pixels are correlated, so they would add little
_MIN_SAMPLES = 200
_MIN_SPECKS = 50
_MIN_DECAY = 0.5  # counts: a sea that rounds to one value still has the noise of that rounding


@dataclass(frozen=True)
class Clutter:
    """The sea's brightness around each tile, as an exponential tail.

    A share `exceeded` of the sea is brighter than `knee`, and the tail falls by e with each `decay`.
    """

    median: Levels
    knee: Levels
    decay: Levels
    exceeded: float

    def threshold(self, false_alarm_rate: float) -> Levels:
        """Return the brightness that this share of the sea exceeds."""
        return self.knee + self.decay * np.float32(math.log(self.exceeded / false_alarm_rate))


def clipped_noise(image: Pixels) -> float:
    """Return the counts of noise on a sea that is clipped at 0, or 1 for any other sea.

    Most of such a sea is flat, so its quantiles show no noise. The specks that rise above 0 do.
    """
    is_speck = (image[:, 1:-1] > 0) & (image[:, :-2] == 0) & (image[:, 2:] == 0)
    specks = image[:, 1:-1][is_speck]
    if specks.size < _MIN_SPECKS:
        return 1.0
    lower_quartile, median = np.quantile(specks, [0.25, 0.5])
    # Noise reaches down to 0, unlike a sea that only has pixels without data scattered over it.
    return float(median) if lower_quartile < 0.7 * median else 1.0


def estimate_clutter(values: Levels, ashore: Mask, guard_px: int, ring_px: int) -> Clutter:
    """Fit the sea in a ring around each tile, beyond a guard that holds the ship itself."""
    samples = np.where(ashore[::_STRIDE_PX, ::_STRIDE_PX], np.nan, values[::_STRIDE_PX, ::_STRIDE_PX])
    tile, ring, reach = TILE_PX // _STRIDE_PX, ring_px // _STRIDE_PX, (guard_px + ring_px) // _STRIDE_PX
    side = tile + 2 * reach
    windows = sliding_window_view(np.pad(samples, reach, constant_values=np.nan), (side, side))[
        ::tile, ::tile
    ]
    in_ring = np.flatnonzero(np.pad(np.zeros((side - 2 * ring,) * 2, bool), ring, constant_values=True))
    # A row of tiles at a time bounds the memory.
    rows = [_fit_row(row.reshape(len(row), -1), in_ring) for row in windows]
    median, knee, decay = np.stack(rows, axis=1)
    return Clutter(median, knee, decay, exceeded=0.1)


def _fit_row(windows: Levels, in_ring: NDArray[np.intp]) -> Levels:
    """Return the median, the knee and the decay for one row of tiles."""
    rings = windows.take(in_ring, axis=1)
    has_ring = np.isfinite(rings).sum(axis=-1) >= _MIN_SAMPLES
    # In a small image or a narrow bay the guard is most of the sea that there is.
    has_guard = ~has_ring
    has_guard[has_guard] = np.isfinite(windows[has_guard]).sum(axis=-1) >= _MIN_SAMPLES
    # With no sea to measure it counts as black, so that a ship on a sea clipped at black still shows.
    fits = np.repeat(np.array([[0], [0], [_MIN_DECAY]], np.float32), len(windows), axis=1)
    fits[:, has_ring], fits[:, has_guard] = _fit_sea(rings[has_ring]), _fit_sea(windows[has_guard])
    return fits


def _fit_sea(samples: Levels) -> Levels:
    """Return the median, the knee and the decay of each row of samples."""
    ordered = np.sort(samples)
    counts = np.isfinite(ordered).sum(axis=-1)
    # Other ships and stray shore are cut off by a first fit, to quantiles that they hardly move.
    ceiling = _fit_tail(ordered, counts, 0.5, 0.25).threshold(1e-6)
    sea = _fit_tail(ordered, (ordered <= ceiling[:, None]).sum(axis=-1), 0.1, 0.02)
    return np.stack([sea.median, sea.knee, sea.decay])


def _fit_tail(ordered: Levels, counts: NDArray[np.intp], exceeded: float, rarely_exceeded: float) -> Clutter:
    """Fit an exponential tail through the levels that two shares of the samples exceed."""
    median, knee, high = (quantile(ordered, counts, 1 - share) for share in (0.5, exceeded, rarely_exceeded))
    decay = (high - knee) / np.float32(math.log(exceeded / rarely_exceeded))
    return Clutter(median, knee, np.maximum(decay, np.float32(_MIN_DECAY)), exceeded)
