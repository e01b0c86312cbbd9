"""The units that a table may give its quantities in, each with its size in seconds, metres or bits."""

from ground.network.earth import DAY_S
from sim.model.files.columns import units

_PREFIXES = (("k", "kilo"), ("m", "mega"), ("g", "giga"), ("t", "tera"))

DURATIONS = units(
    {
        "s sec secs seconds": 1,
        "ms msec milliseconds": 1e-3,
        "min mins minutes": 60,
        "h hr hrs hours": 3600,
        "d day days": DAY_S,
    }
)
LENGTHS = units({"m metres meters masl": 1, "km kilometres kilometers": 1e3, "ft feet": 0.3048})


def _sizes() -> dict[str, float]:
    """Return the bits in each unit of size. Capitals tell MB from Mb, so mb, which may be either, is none."""
    sizes = units({"bits bit": 1, "bytes byte B": 8})
    for power, (k, kilo) in enumerate(_PREFIXES, start=1):
        sizes |= units(
            {
                f"{k.upper()}B {k}B {k}byte {k}bytes {kilo}bytes": 8 * 1e3**power,
                f"{k.upper()}b {k}bit {k}bits {kilo}bits": 1e3**power,
                f"{k}ib": 8 * 1024.0**power,
            }
        )
    return sizes


SIZES = _sizes()


def _rates() -> dict[str, float]:
    """Return the bits a second in each unit of rate, such as Mbit/s or MBps. Unlike mb, mbps means bits."""
    sizes = {"b": 1.0} | {f"{k}b": SIZES[f"{k}bit"] for k, _ in _PREFIXES} | SIZES
    return {
        size + a_second: bits
        for a_second in ("ps", "s", "S", "sec", "pers", "persec", "persecond")
        for size, bits in sizes.items()
    }


RATES = _rates()
