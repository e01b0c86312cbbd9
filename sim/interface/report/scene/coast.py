"""Reads Natural Earth's land at 1:110 million, from the TopoJSON file of the world-atlas package."""

import json
from pathlib import Path

import numpy as np

from ground.network.base import Floats

ATLAS = Path(__file__).parent.with_name("assets") / "world-atlas"


def coast_rings() -> list[Floats]:
    """Return the land's outlines as longitude and latitude. One that crosses 180° runs on past it."""
    atlas = json.loads((ATLAS / "land-110m.json").read_bytes())
    scale, origin = atlas["transform"]["scale"], atlas["transform"]["translate"]
    arcs = [np.cumsum(steps, axis=0) * scale + origin for steps in atlas["arcs"]]
    (land,) = atlas["objects"]["land"]["geometries"]
    return [
        _flattened(np.concatenate([arcs[n] if n >= 0 else arcs[~n][::-1] for n in ring]))
        for polygon in land["arcs"]
        for ring in polygon
    ]


def coast_path() -> str:
    """Return the land's outlines as an SVG path."""
    return "".join("M" + " ".join(f"{x:.2f},{y:.2f}" for x, y in ring) + "Z" for ring in coast_rings())


def _flattened(ring: Floats) -> Floats:
    """Return an outline for a flat map. Antarctica's goes round the globe, so it is closed at the pole."""
    ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    first_deg, last_deg = ring[0, 0], ring[-1, 0]
    return np.vstack([ring, [(last_deg, -90), (first_deg, -90)]]) if abs(last_deg - first_deg) > 180 else ring
