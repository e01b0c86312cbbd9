"""Processors turn a task's file into its product, the same on board and on the ground."""

from collections.abc import Callable

from common.errors import InputError
from common.plugins import load_plugin

Processor = Callable[[bytes], bytes]

# Imported by name on first use, so that an agent loads only what its tasks need.
PROCESSORS = {"compress": "common.payload.compression:compress"}


def product_suffix(name: str) -> str:
    return {"compress": ".xz"}.get(name, ".bin")


def load_processor(name: str, allow_code: bool = False) -> Processor:
    processor = load_plugin("processor", name, PROCESSORS, allow_code)
    if not callable(processor):
        raise InputError(f"the processor {name!r} is not a function from bytes to bytes")
    return processor
