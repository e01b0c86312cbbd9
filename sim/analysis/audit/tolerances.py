"""How far a sound run may stand from the audit's own figures, and why."""

import math

ROUNDING = 2e-6
# A job may do this share less than the least that the audit works out for it.
SLOWNESS = 1e-3
# In orbit, the harness holds a burst's rate for up to this long.
HOLD_S = 1.0
# Between two samples that far apart, a distance passes both of them by less than this share.
RANGE = 1e-4
# No two things in orbit close or part faster than this, which is twice the speed of escape.
CLOSING_M_PER_S = 22_400.0
# Rounding the date turns the Earth by some centimetres.
POSITION_M = 1.0
# The time at which a link sets is the root of a search.
SETTING_S = 1e-3
# The audit holds a budget while the charge above the reserve moves by this share. The harness allows 1%.
BATTERY_STEP = 0.005
BATTERY_BUDGET = 0.01 + BATTERY_STEP
# A battery may count as flat within this share of the way from its reserve to full power.
FLAT = 3e-4
# Where no result states the overhead, it may have taken this share of a battery's capacity.
UNSTATED_OVERHEAD = 0.01
# Sunlight is taken in the middle of each such step.
SUNLIGHT_STEP_S = 10.0
# The weather is looked at this often in each hold.
RAIN_LOOKS = 5
# Between two looks, the weather's decibels pass both of them by less than this share.
RAIN = 0.01
# The harness takes a satellite to be at its thermal limit when it is within a millionth of a kelvin.
LIMIT_K = 1e-5
# A result's temperature may be this far outside the audit's bounds.
TEMPERATURE_K = 0.01


def tick_s(time_s: float) -> float:
    """The most that rounding can change the difference of two instants near `time_s`."""
    return 16 * math.ulp(time_s)
