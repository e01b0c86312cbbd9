"""What the planner's core and its strategies share during a step."""

from common.node.core import Reaction, is_due


class PlannerStep(Reaction):
    """The reaction that a step builds up, with the time."""

    __slots__ = ("now_s",)

    def __init__(self, now_s: float) -> None:
        super().__init__()
        self.now_s = now_s


class RoundTimer:
    """When the next round of planning is due. A round runs only on waking, after all else at its instant."""

    def __init__(self) -> None:
        self.next_s: float | None = None

    def schedule_at(self, time_s: float) -> None:
        """Have a round run at this time, or sooner if one is due sooner."""
        if self.next_s is None or time_s < self.next_s:
            self.next_s = time_s

    def take_due(self, now_s: float) -> bool:
        """Return whether a round is due, and if so clear the timer."""
        if self.next_s is None or not is_due(self.next_s, now_s):
            return False
        self.next_s = None
        return True
