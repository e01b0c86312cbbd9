"""Pauses that double while trouble lasts, and the table of those that the nodes use."""

import math
from typing import NamedTuple

_MAX_DOUBLINGS = 64


class Backoff(NamedTuple):
    """A pause that starts at `first_s` and doubles up to `longest_s`.

    Trouble that has lasted long earns a longer limit, which is `share_of_age` of its age.
    """

    first_s: float
    longest_s: float = math.inf
    share_of_age: float = 0.0

    def pause_s(self, doublings: int) -> float:
        return min(self.first_s * (1 << min(doublings, _MAX_DOUBLINGS)), self.longest_s)

    def after_s(self, last_pause_s: float, age_s: float = 0.0) -> float:
        """Return the pause that follows `last_pause_s`."""
        return min(2 * last_pause_s, self.limit_s(age_s))

    def limit_s(self, age_s: float) -> float:
        """Return the longest pause for trouble of this age."""
        return max(self.longest_s, self.share_of_age * age_s)


# An agent reminds the planner of a queued request. The planner stores its queue, so this can be rare.
REMINDER = Backoff(600.0)
# An agent that could fly on its contact table wants to know sooner that the planner is gone.
REMINDER_WITH_TABLE = Backoff(30.0)
# An agent offers data again to a neighbour that had no room, in case word of new room was lost.
OFFER = Backoff(1.0, 512.0)
# An agent that flies on its contact table avoids a peer that has failed it.
FAILED_PEER = Backoff(20.0, 20.0, 1 / 16)
# A station repeats a receipt that the planner has not answered.
RECEIPT = Backoff(0.5, 30.0)
# A flat-sat starts a program again that keeps failing as it starts.
RESTART = Backoff(0.1, 30.0)
# The planner avoids a satellite or a link that has failed.
SUSPECT = Backoff(2.0, 30.0, 1 / 16)
# The planner looks again for a schedule from a satellite that had none.
NO_SCHEDULE = Backoff(30.0, 6 * 3600.0)


def route_request(timeout_s: float, unanswered: int) -> Backoff:
    """Return the pauses between an agent's requests. After about a minute of silence they grow longer."""
    return Backoff(timeout_s, 5.0 if unanswered < 16 else 30.0)


def plan_repeat(timeout_s: float, for_schedules: bool = False) -> Backoff:
    """Return the planner's time-outs for a satellite that answers late.

    They stop short of the life of a route for the instant. A schedule lasts longer, and is larger.
    """
    return Backoff(timeout_s, (128 if for_schedules else 8) * timeout_s)
