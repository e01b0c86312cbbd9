"""The link budget: from dishes, carrier and distance to signal-to-noise ratio per watt."""

import math
from functools import cached_property
from typing import Any

from msgspec import Struct

from common.quantities import NonNegative, Positive

# A distance, or a numpy array of them. The agent may not import numpy, even for a type.
Distances = Any

LIGHT_M_PER_S = 299_792_458.0
BOLTZMANN_J_PER_K = 1.380649e-23
REFERENCE_TEMPERATURE_K = 290.0
# Satellites of crossing planes meet in an ideal constellation, where free-space loss has no meaning.
NEAREST_M = 1_000.0


def from_db(decibels: float) -> float:
    return math.pow(10, decibels / 10)


def flight_time_s(distance_m: float) -> float:
    return distance_m / LIGHT_M_PER_S


def spreading(known_distance_m: float, distance_m: Distances) -> Any:
    """Return the factor by which a gain changes from a known distance to another, or to each of an array."""
    return (known_distance_m / distance_m) ** 2


def gain_at(known_gain: float, known_distance_m: float, distance_m: float) -> float:
    """Return a link's gain at another distance, in free space."""
    factor: float = spreading(max(known_distance_m, NEAREST_M), max(distance_m, NEAREST_M))
    return known_gain * factor


def dish_for_m(gain_dbi: float, carrier_hz: float, efficiency: float) -> float:
    """Return the diameter of a dish that has the gain of some other antenna."""
    return math.sqrt(from_db(gain_dbi) / efficiency) * LIGHT_M_PER_S / (math.pi * carrier_hz)


class LinkBudget(Struct, frozen=True, dict=True):
    """The antennas, carrier and noise of one kind of link. The pointing loss counts once at each end."""

    carrier_hz: Positive
    bandwidth_hz: Positive
    sending_dish_m: Positive
    receiving_dish_m: Positive
    dish_efficiency: Positive
    pointing_loss_db: NonNegative
    noise_temperature_k: Positive
    noise_figure_db: NonNegative

    def dish_gain(self, diameter_m: float) -> float:
        return self.dish_efficiency * (math.pi * diameter_m * self.carrier_hz / LIGHT_M_PER_S) ** 2

    def noise_w(self) -> float:
        receiver_k = REFERENCE_TEMPERATURE_K * (from_db(self.noise_figure_db) - 1)
        return BOLTZMANN_J_PER_K * self.bandwidth_hz * (self.noise_temperature_k + receiver_k)

    def reach_m(self, gain_per_w: float) -> float:
        """Return the distance at which the gain has fallen to this."""
        return NEAREST_M * math.sqrt(self._nearest_gain_per_w / gain_per_w)

    def gain_per_w(self, distance_m: float) -> float:
        """Return h², the signal-to-noise ratio that one watt buys at a distance."""
        return gain_at(self._nearest_gain_per_w, NEAREST_M, distance_m)

    @cached_property
    def _nearest_gain_per_w(self) -> float:
        free_space = (LIGHT_M_PER_S / (4 * math.pi * self.carrier_hz * NEAREST_M)) ** 2
        dishes = self.dish_gain(self.sending_dish_m) * self.dish_gain(self.receiving_dish_m)
        return dishes * free_space / (from_db(2 * self.pointing_loss_db) * self.noise_w())
