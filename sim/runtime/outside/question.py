"""One step on its way to an outside program: when to send it, when to repeat it, and when to give up."""

import math
from dataclasses import dataclass

from common.protocol.messages import Step
from common.transport.pace import SILENCE_S, Pace

# A hello that is written this soon after a step has arrived crossed it on the way.
_CROSSING_S = 0.02
# The time-out leaves out the line's time for this many copies of the step and of its reply.
_COPIES_ALLOWED_FOR = 3


@dataclass(eq=False)
class Question:
    """A step that awaits its `answer`, or its program's restart. Times are those of `time.monotonic`."""

    step: Step
    wire: bytes
    timeout_s: float
    dropped_before: int
    due_s: float = -math.inf
    # When it was seen to be due. It leaves then, unless its program is busy with another.
    asked_s: float = math.inf
    answer: bytes | None = None
    settled_s: float | None = None
    # What the program's buffer was too small for.
    loss: str = ""
    copies: int = 0
    first_sent_s: float = math.inf
    arrived_by_s: float = -math.inf
    longest_reply_bytes: int = 0
    _is_lost: bool = True
    _may_be_lost: bool = False

    def send_at_s(self, pace: Pace) -> float:
        """Return when to send the step, or to send it again. That is never, unless it may be lost."""
        if self._is_lost:
            return -math.inf
        return max(self.arrived_by_s, pace.heard_s + SILENCE_S) if self._may_be_lost else math.inf

    def deadline_s(self, pace: Pace) -> float:
        on_line_s = _COPIES_ALLOWED_FOR * pace.airtime_s(len(self.wire) + self.longest_reply_bytes)
        return self.first_sent_s + self.timeout_s + on_line_s

    def sent(self, pace: Pace, now_s: float) -> None:
        self.copies += 1
        self.first_sent_s = min(self.first_sent_s, now_s)
        self.arrived_by_s = max(now_s, pace.clear_s) + _CROSSING_S
        self._is_lost = self._may_be_lost = False

    def heard_hello(self, written_s: float) -> None:
        """Take in a hello.

        Only an idle program says hello. So if it had the step by then, the step or its answer was lost.
        """
        self._is_lost |= written_s >= self.arrived_by_s

    def heard_damage(self) -> None:
        """Take in a damaged message.

        It may be the answer or only its start, so a repeat waits for silence.
        """
        self._may_be_lost = True
