"""What batteries and temperatures share: the steps in which sunlight is sampled, and a bounded history."""

import numpy as np

# Sunlight is sampled in the middle of each step, so an eclipse is right to within half of one.
STEP_S = 10.0
# A history has from this many samples to twice as many. A small fleet gets more, out of a common store.
_LEAST_SAMPLES, _MOST_SAMPLES, _FLEET_SAMPLES = 120, 1000, 40_000


class History:
    """Evenly spaced samples of a whole fleet. When there are too many, every other one is dropped."""

    def __init__(self, first: np.ndarray) -> None:
        self._samples = [first]
        self._most = 2 * min(max(_FLEET_SAMPLES // max(len(first), 1), _LEAST_SAMPLES), _MOST_SAMPLES)
        self._steps_per_sample = 1

    @property
    def step_s(self) -> float:
        return self._steps_per_sample * STEP_S

    def is_due(self, step: int) -> bool:
        return step % self._steps_per_sample == 0

    def add(self, sample: np.ndarray) -> None:
        self._samples.append(sample)
        if len(self._samples) > self._most:
            self._samples, self._steps_per_sample = self._samples[::2], 2 * self._steps_per_sample

    def of(self, slot: int) -> np.ndarray:
        """Return one satellite's samples so far."""
        return np.array([sample.item(slot) for sample in self._samples])

    def by_satellite(self) -> list[list[int]]:
        rows: list[list[int]] = np.array(self._samples).T.tolist()
        return rows
