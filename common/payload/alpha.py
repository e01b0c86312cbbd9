"""Telling transparency from a band that is only tagged as alpha, as GDAL by default tags any fourth band."""

import numpy as np
from numpy.typing import NDArray

# Of the pixels that are not wholly transparent, a mask leaves most wholly opaque.
_MIN_OPAQUE_SHARE = 0.5
_MIN_HIDDEN_SHARE = 0.5


def is_transparency(alpha: NDArray[np.generic]) -> bool:
    """Return whether the samples of an alpha band are a mask, and not a measurement such as near infrared."""
    shown = alpha[alpha != 0]
    return bool(shown.size and (shown == shown.max()).mean() >= _MIN_OPAQUE_SHARE and shown.max() >= 255)


def alpha_cautions(alpha: NDArray[np.generic], colour: NDArray[np.generic]) -> list[str]:
    """Return what to tell the user of an alpha band, given the same pixels of one other band."""
    if not is_transparency(alpha):
        return [] if alpha.all() else ["its alpha band does not look like transparency, so it hides nothing"]
    hidden = colour[alpha == 0]
    if hidden.size > _MIN_HIDDEN_SHARE * alpha.size and hidden.min() != hidden.max():
        return [f"its alpha band hides {hidden.size / alpha.size:.0%} of the image, which is not searched"]
    return []
