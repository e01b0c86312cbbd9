"""The agent on trial, and the messages that have passed to it and from it."""

from collections.abc import Callable

from common.protocol.codec import decode_as, decode_message
from common.protocol.messages import Crash, Hello, Step
from sim.analysis.conformance.dialects import Dialect
from sim.analysis.conformance.verdicts import CrashedError, UnmetError, only_if, require
from sim.engine.interfaces import Answer, RestartedError

_MAX_STEPS_A_CASE = 5000
_MAX_STEPS_AN_INSTANT = 200


class AgentOnTrial:
    """A fleet of one agent. It encodes each step in `dialect`, if there is one, and may send it `twice`."""

    def __init__(self, hello: Hello, ask: Callable[[bytes], bytes]) -> None:
        self.hello, self.ask = hello, ask
        self.dialect: Dialect | None = None
        self.twice = self.has_crashed = False
        self.exchanged: list[tuple[str, bytes]] = []
        self._instant = (0.0, 0)

    def begin_case(self) -> None:
        self.exchanged, self._instant = [], (0.0, 0)

    def exchange(self, node: str, step: bytes) -> Answer:
        decoded = decode_as(Step, step)
        self._require_progress(decoded.time_s)
        wire = self.dialect.pack(decoded) if self.dialect else step
        limit_bytes = self.hello.max_message_bytes or len(wire)
        only_if(
            len(wire) <= limit_bytes, f"it needs {len(wire):,} bytes, and the agent takes {limit_bytes:,}"
        )
        answer = self._answer(wire)
        if self.twice:
            again = self._answer(wire)
            require(decode_message(again) == decode_message(answer), "one step got two different replies")
        return Answer(answer)

    def power_off(self, node: str) -> None:
        """Do nothing, since the next boot replaces the agent's core."""

    def power_on(self, node: str) -> None:
        """Do nothing, since the agent never stopped."""

    def _answer(self, step: bytes) -> bytes:
        self.exchanged.append((">", step))
        try:
            answer = self.ask(step)
        except RestartedError:
            raise UnmetError("it said hello with a new instance, as after a restart") from None
        self.exchanged.append(("<", answer))
        message = decode_message(answer)
        self.has_crashed = isinstance(message, Crash)
        if isinstance(message, Crash):
            raise CrashedError(f"it crashed: {message.reason}")
        return answer

    def _require_progress(self, time_s: float) -> None:
        self._instant = (time_s, self._instant[1] + 1 if time_s == self._instant[0] else 1)
        require(self._instant[1] <= _MAX_STEPS_AN_INSTANT, f"it keeps time from moving on at {time_s:.9g} s")
        is_busy = len(self.exchanged) > 2 * _MAX_STEPS_A_CASE
        require(not is_busy, f"it was still busy after {_MAX_STEPS_A_CASE} steps")
