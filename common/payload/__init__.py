"""Processors turn a task's file into its product, the same on board and on the ground.

A task names its processor in one string, with any options after it as in a URL: `ships?band=B08`.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from pkgutil import resolve_name
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

from common.errors import EmulationError, InputError, describe_crash
from common.limits import MAX_PRODUCT_BYTES
from common.logs import log
from common.plugins import is_user_code, load_plugin

Processor = Callable[[bytes], bytes]


class BuiltIn(NamedTuple):
    """A processor that comes with Sat2C.

    Its functions are named as text and imported on first use, so that an agent loads only what it needs.
    """

    entry_point: str
    product_suffix: str
    input_check: str | None = None
    options: tuple[str, ...] = ()


PROCESSORS = {
    "compress": BuiltIn("common.payload.compression:compress", ".xz"),
    "ships": BuiltIn(
        "common.payload.ships:detect_ships", ".json", "common.payload.ships:check_image", ("band",)
    ),
}


def split_options(processor: str) -> tuple[str, dict[str, str]]:
    """Split a task's processor, such as `ships?band=B08`, into its name and its options."""
    if is_user_code(processor):
        return processor, {}
    name, _, query = processor.partition("?")
    return name, dict(parse_qsl(query, keep_blank_values=True))


def takes_option(processor: str, option: str) -> bool:
    name, _ = split_options(processor)
    return name in PROCESSORS and option in PROCESSORS[name].options


def with_option(processor: str, option: str, value: object) -> str:
    name, options = split_options(processor)
    return f"{name}?{urlencode(options | {option: value})}"


def product_suffix(processor: str) -> str:
    name, _ = split_options(processor)
    return PROCESSORS[name].product_suffix if name in PROCESSORS else ".bin"


@lru_cache(maxsize=16)  # a stream of tasks carries the same few files
def check_input(processor: str, content: bytes, label: str = "the file") -> None:
    """Check that a built-in processor can take the file, and log its cautions under `label`.

    A file that it cannot take raises InputError with the cause alone.
    """
    name, options = split_options(processor)
    check = PROCESSORS[name].input_check if name in PROCESSORS else None
    if check:
        for caution in resolve_name(check)(content, **options):
            log("warning", f"{label}: {caution}")


def load_processor(name: str, allow_code: bool = False) -> Processor:
    name, options = split_options(name)
    entry_points = {known: built_in.entry_point for known, built_in in PROCESSORS.items()}
    processor = load_plugin("processor", name, entry_points, allow_code)
    if not callable(processor):
        raise InputError(f"the processor {name!r} is not a function from bytes to bytes")
    unknown = [option for option in options if not takes_option(name, option)]
    if unknown:
        raise InputError(f"the processor {name!r} has no option {unknown[0]!r}")
    return partial(_process, name, partial(processor, **options))


def _process(name: str, processor: Callable[[bytes], object], content: bytes) -> bytes:
    """Run a processor. Its failures are blamed on it, and not on the node that happened to run it."""
    try:
        product = processor(content)
    except (Exception, SystemExit) as error:
        raise EmulationError(f"the processor {name!r} failed: {describe_crash(error)}") from error
    if not isinstance(product, bytes | bytearray):
        raise EmulationError(f"the processor {name!r} returned {type(product).__name__}, not bytes")
    if len(product) > MAX_PRODUCT_BYTES:
        raise EmulationError(f"the processor {name!r} returned more than {MAX_PRODUCT_BYTES // 2**20} MiB")
    return bytes(product)
