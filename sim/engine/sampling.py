"""What batteries and temperatures share: the steps in which sunlight is sampled, and a bounded history."""

import numpy as np

# Sunlight is sampled in the middle of each step, so an eclipse is right to within half of one.
STEP_S = 10.0
# A long history has from n samples of each satellite to twice as many, where n is the satellite's share of
# `_FLEET_SAMPLES`, kept between `_LEAST_SAMPLES` and `_MOST_SAMPLES`.
_FLEET_SAMPLES = 40_000
_LEAST_SAMPLES = 120
_MOST_SAMPLES = 1000


class History:
    """Evenly spaced samples of a whole fleet. When there are too many, every other one is dropped."""

    def __init__(self, first: np.ndarray) -> None:
        self._samples = [first]
        self._most = 2 * min(max(_FLEET_SAMPLES // max(len(first), 1), _LEAST_SAMPLES), _MOST_SAMPLES)
        self._steps_per_sample = 1

    @property
    def step_s(self) -> float:
        """The time between two samples."""
        return self._steps_per_sample * STEP_S

    def is_due(self, step: int) -> bool:
        """Return whether a sample is to be taken at this step of sunlight."""
        return step % self._steps_per_sample == 0

    def add(self, sample: np.ndarray) -> None:
        """Add a sample of the whole fleet. If that makes too many, drop every other one."""
        self._samples.append(sample)
        if len(self._samples) > self._most:
            self._samples = self._samples[::2]
            self._steps_per_sample *= 2

    def of(self, slot: int) -> np.ndarray:
        """Return one satellite's samples so far."""
        return np.array([sample.item(slot) for sample in self._samples])

    def by_satellite(self) -> list[list[int]]:
        """Return the samples so far, as one list for each satellite."""
        rows: list[list[int]] = np.array(self._samples).T.tolist()
        return rows
