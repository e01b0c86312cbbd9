"""Processors turn a task's file into its product, the same on board and on the ground."""

from collections.abc import Callable
from functools import lru_cache, partial
from pkgutil import resolve_name
from typing import NamedTuple

from common.errors import EmulationError, InputError, describe_crash
from common.limits import CHUNK_BYTES, MAX_CHUNKS
from common.plugins import load_plugin

Processor = Callable[[bytes], bytes]

_MAX_PRODUCT_BYTES = MAX_CHUNKS * CHUNK_BYTES


class BuiltIn(NamedTuple):
    """Functions go by name and are imported on first use, so that an agent loads only what it needs."""

    entry_point: str
    product_suffix: str
    input_check: str | None = None


PROCESSORS = {
    "compress": BuiltIn("common.payload.compression:compress", ".xz"),
    "ships": BuiltIn("common.payload.ships:detect_ships", ".json", "common.payload.images:read_brightness"),
}


def product_suffix(name: str) -> str:
    return PROCESSORS[name].product_suffix if name in PROCESSORS else ".bin"


@lru_cache(maxsize=16)  # a stream of tasks carries the same few files
def check_input(name: str, content: bytes) -> None:
    """Raise InputError, with the cause alone, if the built-in processor `name` cannot take the file."""
    if name in PROCESSORS and (check := PROCESSORS[name].input_check):
        resolve_name(check)(content)


def load_processor(name: str, allow_code: bool = False) -> Processor:
    entry_points = {known: built_in.entry_point for known, built_in in PROCESSORS.items()}
    processor = load_plugin("processor", name, entry_points, allow_code)
    if not callable(processor):
        raise InputError(f"the processor {name!r} is not a function from bytes to bytes")
    return partial(_process, name, processor)


def _process(name: str, processor: Callable[[bytes], object], content: bytes) -> bytes:
    """Blame the processor for its own failures, and not the node that happened to run it."""
    try:
        product = processor(content)
    except (Exception, SystemExit) as error:
        raise EmulationError(f"the processor {name!r} failed: {describe_crash(error)}") from error
    if not isinstance(product, bytes | bytearray):
        raise EmulationError(f"the processor {name!r} returned {type(product).__name__}, not bytes")
    if len(product) > _MAX_PRODUCT_BYTES:
        raise EmulationError(f"the processor {name!r} returned more than {_MAX_PRODUCT_BYTES // 2**20} MiB")
    return bytes(product)
