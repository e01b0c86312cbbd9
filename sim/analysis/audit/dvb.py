"""The audit's own table of the modes of DVB-S2 and DVB-S2X (ETSI EN 302 307-1 and -2).

The thresholds are the standards' ideal Es/N0. The efficiencies are worked out from the layout of a frame.
"""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

_CODED_BITS = 64_800
_BASEBAND_HEADER_BITS = 80
_SLOT_SYMBOLS = 90
_BCH_PARITY_BITS = 192
_SHORTER_S2_PARITY_BITS = {"2/3": 160, "5/6": 160, "8/9": 128, "9/10": 128}

# The threshold in dB, by the bits in a symbol and the code rate. Of two modes that share both, this has the
# one with the lower threshold.
# fmt: off
_S2_DB = {
    2: {"1/4": -2.35, "1/3": -1.24, "2/5": -0.30, "1/2": 1.00, "3/5": 2.23, "2/3": 3.10, "3/4": 4.03,
        "4/5": 4.68, "5/6": 5.18, "8/9": 6.20, "9/10": 6.42},
    3: {"3/5": 5.50, "2/3": 6.62, "3/4": 7.91, "5/6": 9.35, "8/9": 10.69, "9/10": 10.98},
    4: {"2/3": 8.97, "3/4": 10.21, "4/5": 11.03, "5/6": 11.61, "8/9": 12.89, "9/10": 13.13},
    5: {"3/4": 12.73, "4/5": 13.64, "5/6": 14.28, "8/9": 15.69, "9/10": 16.05},
}
_S2X_DB = {
    2: {"2/9": -2.85, "13/45": -2.03, "9/20": 0.22, "11/20": 1.45},
    3: {"5/9": 4.73, "26/45": 5.13, "23/36": 6.12, "25/36": 7.02, "13/18": 7.49},
    4: {"1/2": 5.97, "8/15": 6.55, "5/9": 6.84, "26/45": 7.51, "3/5": 7.41, "28/45": 8.10, "23/36": 8.38,
        "2/3": 8.43, "25/36": 9.27, "13/18": 9.71, "7/9": 10.65, "77/90": 11.99},
    5: {"2/3": 11.10, "32/45": 11.75, "11/15": 12.17, "7/9": 13.05},
    6: {"32/45": 13.98, "11/15": 14.81, "7/9": 15.47, "4/5": 15.87, "5/6": 16.55},
    7: {"3/4": 17.73, "7/9": 18.53},
    8: {"29/45": 16.98, "2/3": 17.24, "31/45": 18.10, "32/45": 18.59, "11/15": 18.84, "3/4": 19.57},
}
# fmt: on


class Mode(NamedTuple):
    threshold_db: float
    bits_per_symbol: float


@cache
def modes_of(standard: str) -> list[Mode]:
    """The modes of `dvb-s2` or `dvb-s2x`, by rising threshold."""
    modes = [
        Mode(threshold_db, _efficiency(bits, rate, _SHORTER_S2_PARITY_BITS.get(rate, _BCH_PARITY_BITS)))
        for bits, thresholds_db in _S2_DB.items()
        for rate, threshold_db in thresholds_db.items()
    ]
    if standard == "dvb-s2x":
        modes += [
            Mode(threshold_db, _efficiency(bits, rate, _BCH_PARITY_BITS))
            for bits, thresholds_db in _S2X_DB.items()
            for rate, threshold_db in thresholds_db.items()
        ]
    return sorted(modes)


def _efficiency(bits: int, code_rate: str, parity_bits: int) -> float:
    """A frame's data bits over its symbols, with one slot of header and no pilots, to six places."""
    data_bits = int(_CODED_BITS * Fraction(code_rate)) - parity_bits - _BASEBAND_HEADER_BITS
    slots = math.ceil(_CODED_BITS / (bits * _SLOT_SYMBOLS)) + 1
    return round(data_bits / (slots * _SLOT_SYMBOLS), 6)
