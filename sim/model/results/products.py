"""Keeps what the stations make of tasks' files."""

import re
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from common.errors import InputError
from common.payload import product_suffix, split_options
from common.payload.sightings import read_sightings, to_geojson
from common.protocol.packets import Task
from sim.model.mission.mission import Mission
from sim.model.results.guard import OverwriteGuard, inputs_of
from sim.model.results.model import Product
from sim.model.results.output import write_whole


class Products:
    """Writes each product into `folder`, if there is one. `contents` keeps the small ones, for reports."""

    def __init__(
        self, mission: Mission, folder: Path | None = None, guard: OverwriteGuard | None = None
    ) -> None:
        self.described: dict[str, Product] = {}
        self.contents: dict[str, bytes] = {}
        self._processors: dict[str, str] = {}
        self._paths: dict[str, Path] = {}
        self._folder = folder
        self._guard = folder and (guard or OverwriteGuard(inputs_of(mission)))
        self._room_bytes = 32 * 2**20
        for order in mission.orders:
            self.expect(order.task)

    def expect(self, task: Task) -> None:
        self._processors[task.id] = task.processor
        if self._folder and self._guard and task.processor:
            self._paths[task.id] = path = self._folder / (
                _file_stem(task.id) + product_suffix(task.processor)
            )
            self._guard.claim(path, "product")
            if _finds_ships(task.processor):
                self._guard.claim(path.with_suffix(".geojson"), "product")

    def keep(self, task: str, content: bytes) -> None:
        processor, path = self._processors.get(task, ""), self._paths.get(task)
        if path:
            files = {path: content}
            geojson = _geojson(content) if _finds_ships(processor) else None
            if geojson:
                files[path.with_suffix(".geojson")] = geojson
            write_whole(files, "product")
        self.described[task] = Product(
            processor, len(content), sha256(content).hexdigest(), str(path) if path else None
        )
        if len(content) <= self._room_bytes:
            self.contents[task] = content
            self._room_bytes -= len(content)


def _finds_ships(processor: str) -> bool:
    return split_options(processor)[0] == "ships"


def _geojson(content: bytes) -> bytes | None:
    with suppress(InputError):  # an outside agent may have made anything of the image
        return to_geojson(read_sightings(content))
    return None


def _file_stem(task: str) -> str:
    """Return the name of a product's file, without its suffix.

    An id that is not a plain word gets its hash too, so that it cannot leave the folder or collide.
    """
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", task)
    return plain if plain == task else f"{plain}-{sha256(task.encode()).hexdigest()[:8]}"
