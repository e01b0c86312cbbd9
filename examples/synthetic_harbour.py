"""Draws a synthetic sea scene, as a near-infrared camera would see it at 10 m a pixel.

`python examples/synthetic_harbour.py harbour.png` writes the image that the `ships` scenario carries.
"""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy.ndimage import gaussian_filter

Scene = NDArray[np.float64]

SEA_COUNTS = 300


class Vessel(NamedTuple):
    x_px: float
    y_px: float
    length_px: float
    heading_deg: float
    counts: float = 1500


FLEET = (
    Vessel(62, 48, 30, 25),
    Vessel(171, 70, 18, 40, 900),
    Vessel(300, 41, 38, 160, 2200),
    Vessel(118, 139, 24, 30, 1200),
    Vessel(141, 160, 12, 35, 700),
    Vessel(236, 148, 8, 100, 1000),
    Vessel(70, 236, 21, 75, 1800),
)


def sea(width: int, height: int, rng: np.random.Generator, whitecaps_per_px: float = 2e-4) -> Scene:
    """Swell, ripples, a slope of sun glint and specks of foam."""
    ys, xs = np.indices((height, width))
    swell = 10 * np.sin((xs + 0.6 * ys) / 2.5 + 2 * _texture(xs.shape, 12, rng))
    foam = rng.exponential(250, xs.shape) * (rng.random(xs.shape) < whitecaps_per_px)
    return SEA_COUNTS + 0.1 * xs + swell + 12 * _texture(xs.shape, 0.7, rng) + gaussian_filter(foam, 0.5)


def add_coast(scene: Scene, rng: np.random.Generator) -> None:
    """Fields and buildings in the bottom right corner, and a breakwater that runs out from them."""
    height, width = scene.shape
    ys, xs = np.indices(scene.shape)
    ashore = xs / width + ys / height + 0.03 * _texture(scene.shape, 14, rng) > 1.45
    buildings = gaussian_filter(30_000.0 * (rng.random(scene.shape) < 0.004), 1.2)
    land = 1900 + 300 * _texture(scene.shape, 5, rng) + 150 * _texture(scene.shape, 1, rng) + buildings
    scene += gaussian_filter(1.0 * ashore, 0.8) * (land - scene)
    wall = (abs(ys - 0.85 * height) < 1.5) & (xs > 0.35 * width) & ~ashore
    scene += gaussian_filter(1400.0 * wall, 0.6)


def add_ships(scene: Scene, fleet: Sequence[Vessel]) -> None:
    """A pointed bow, hatches along the deck and a bright bridge at the stern."""
    ys, xs = np.indices(scene.shape) + 0.5
    for x_px, y_px, length_px, heading_deg, counts in fleet:
        cos, sin = math.cos(math.radians(heading_deg)), math.sin(math.radians(heading_deg))
        along = ((xs - x_px) * cos + (ys - y_px) * sin) / (length_px / 2)
        across = ((ys - y_px) * cos - (xs - x_px) * sin) / max(length_px / 13, 0.8)
        hull = (along > -1) & (abs(across) < np.minimum(1, 5 * (1 - along)))
        paint = np.where(along < -0.7, 1.5, 0.75 + 0.25 * np.cos(along * length_px))
        scene += gaussian_filter(counts * hull * paint, 0.6)


def harbour() -> NDArray[np.uint16]:
    rng = np.random.default_rng(0)
    scene = sea(384, 320, rng)
    add_coast(scene, rng)
    add_ships(scene, FLEET)
    return scene.round().astype(np.uint16)


def _texture(shape: tuple[int, ...], grain_px: float, rng: np.random.Generator) -> Scene:
    noise = gaussian_filter(rng.standard_normal(shape), grain_px)
    return noise / noise.std()


if __name__ == "__main__":
    Image.fromarray(harbour()).save(sys.argv[1] if len(sys.argv) > 1 else "harbour.png", optimize=True)
