"""The power budget P_i of C4, from the supply and the battery's charge."""

from msgspec import Struct

from common.quantities import NonNegative, Positive


class BatteryModel(Struct, frozen=True):
    """How charge limits the budget: not at all above `full_power_j`, then linearly to zero at `reserve_j`."""

    capacity_j: Positive
    reserve_j: NonNegative
    full_power_j: Positive


def budget_w(supply_w: float, battery: BatteryModel | None, charge_j: float | None) -> float:
    if battery is None or charge_j is None:
        return supply_w
    share = (charge_j - battery.reserve_j) / (battery.full_power_j - battery.reserve_j)
    return supply_w * min(1.0, max(0.0, share))


def charge_for_j(wanted_w: float, supply_w: float, battery: BatteryModel) -> float:
    """Return the charge at which the budget is `wanted_w`, which must be at most the supply."""
    return battery.reserve_j + wanted_w / supply_w * (battery.full_power_j - battery.reserve_j)


def processor_share_w(processor_w: float, budget_w: float, nominal_w: float) -> float:
    """Return what C4 sets aside for the processor. Of a reduced budget, the radio keeps at least half."""
    return processor_w if budget_w >= nominal_w else min(processor_w, budget_w / 2)
