"""The power budget P_i of C4, from the supply and the battery's charge."""

from msgspec import Struct

from common.quantities import NonNegative, Positive


class BatteryModel(Struct, frozen=True):
    """The budget is whole above `full_power_j` and falls in a straight line to zero at `reserve_j`."""

    capacity_j: Positive
    reserve_j: NonNegative
    full_power_j: Positive


def budget_w(supply_w: float, battery: BatteryModel | None, charge_j: float | None) -> float:
    if battery is None or charge_j is None:
        return supply_w
    share = (charge_j - battery.reserve_j) / (battery.full_power_j - battery.reserve_j)
    return supply_w * min(1.0, max(0.0, share))
