"""Running the harness as far as a recording goes."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from msgspec.structs import replace

from common.errors import ProtocolError
from common.protocol.codec import decode_as
from common.protocol.messages import Reply
from sim.engine.accounting.outcome import conclude
from sim.engine.harness import Harness
from sim.engine.interfaces import Answer, Fleet, Observer, RestartedError
from sim.model.mission.mission import Mission
from sim.model.results.model import Mode, Result
from sim.model.results.products import Products
from sim.runtime.recording.format import StoredExchange


class _EndOfRecordingError(Exception):
    pass


def play_back(
    mission: Mission, exchanges: Iterator[StoredExchange], mode: Mode, until_s: float | None
) -> tuple[Result, dict[str, bytes]]:
    """The result and the products that the recorded answers give. No agent runs."""
    products = Products(mission)
    fleet = _RecordedFleet(Script(exchanges, frozenset(mission.network.stations)))
    return run_until(until_s, mission, fleet, (), products, mode), products.contents


def run_until(
    until_s: float | None,
    mission: Mission,
    fleet: Fleet,
    observers: Sequence[Observer],
    products: Products,
    mode: Mode,
) -> Result:
    """With `until_s`, tasks under way then are pending, and expectations are not judged."""

    def stop_in_time(time_s: float) -> None:
        if until_s is not None and time_s > until_s:
            raise _EndOfRecordingError

    harness = Harness(mission, fleet, observers, products.keep)
    with suppress(_EndOfRecordingError):
        harness.run(stop_in_time)
    result = conclude(harness.world, products.described, mode, processes=1)
    if until_s is None:
        return result
    reason = f"the recording ends at {until_s:.6g} s"
    tasks = [replace(task, reason=reason) if task.status == "pending" else task for task in result.tasks]
    return replace(result, tasks=tasks, expectations=[])


class Script:
    """Hands out each node's recorded exchanges in turn."""

    def __init__(self, exchanges: Iterator[StoredExchange], stations: Collection[str]) -> None:
        self._exchanges = (exchange for exchange in exchanges if exchange.node not in stations)
        self._read_ahead: dict[str, deque[StoredExchange]] = defaultdict(deque)

    def next_of(self, node: str) -> StoredExchange | None:
        """Raises RestartedError where the node's program was started again, as its fleet did then."""
        ahead = self._read_ahead[node]
        while not ahead:
            if (recorded := next(self._exchanges, None)) is None:
                return None
            self._read_ahead[recorded.node].append(recorded)
        if restart := ahead[0].restarted:
            ahead[0] = replace(ahead[0], restarted=None)
            raise RestartedError(restart == "with state", ahead[0].time_s if ahead[0].delay_s else 0.0)
        return ahead.popleft()


class _RecordedFleet:
    def __init__(self, script: Script) -> None:
        self._script = script

    def exchange(self, node: str, step: bytes) -> Answer:
        if (recorded := self._script.next_of(node)) is None:
            raise _EndOfRecordingError
        try:
            decode_as(Reply, recorded.reply)
        except ProtocolError:  # the crash that ended the run
            raise _EndOfRecordingError from None
        return Answer(recorded.reply, recorded.delay_s)

    def power_off(self, node: str) -> None:
        """Nothing runs."""

    def power_on(self, node: str) -> None:
        """Nothing runs."""
