"""Running the harness as far as a recording goes."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Sequence

from msgspec.structs import replace

from common.errors import ProtocolError
from common.protocol.codec import decode_as
from common.protocol.messages import Reply
from sim.engine.interfaces import Answer, Fleet, Observer, RestartedError
from sim.model.mission.mission import Mission
from sim.model.results.model import Mode, Result
from sim.model.results.products import Products
from sim.runtime.launch.options import Launch
from sim.runtime.recording.format import StoredExchange
from sim.runtime.session import Session


class _EndOfRecordingError(Exception):
    pass


def play_back(
    mission: Mission, exchanges: Iterator[StoredExchange], mode: Mode, until_s: float | None
) -> tuple[Result, dict[str, bytes]]:
    """Return the result and the products that the recorded answers give. No agent runs."""
    products = Products(mission)
    fleet = _RecordedFleet(RecordedTurns(exchanges, frozenset(mission.network.stations)))
    return run_until(until_s, mission, fleet, (), products, mode), products.contents


def run_until(
    until_s: float | None,
    mission: Mission,
    fleet: Fleet,
    observers: Sequence[Observer],
    products: Products,
    mode: Mode,
) -> Result:
    """Run a mission on a fleet, to its end or to `until_s`.

    With `until_s`, the tasks that are under way then are pending, and expectations are not judged.
    """

    def stop_in_time(time_s: float) -> None:
        if until_s is not None and time_s > until_s:
            raise _EndOfRecordingError

    session = Session.of(mission, Launch(mode), observers, products=products, fleet=fleet, pace=stop_in_time)
    with session:
        try:
            result = session.finish()
        except _EndOfRecordingError:
            result = session.result_so_far()
    if until_s is None:
        return result
    reason = f"the recording ends at {until_s:.6g} s"
    tasks = [replace(task, reason=reason) if task.status == "pending" else task for task in result.tasks]
    return replace(result, tasks=tasks, expectations=[])


class RecordedTurns:
    """Hands out each node's recorded exchanges in turn."""

    def __init__(self, exchanges: Iterator[StoredExchange], stations: Collection[str]) -> None:
        self._exchanges = (exchange for exchange in exchanges if exchange.node not in stations)
        self._read_ahead: dict[str, deque[StoredExchange]] = defaultdict(deque)

    def next_of(self, node: str) -> StoredExchange | None:
        """Return a node's next exchange. Raise RestartedError where its program was started again."""
        ahead = self._read_ahead[node]
        while not ahead:
            recorded = next(self._exchanges, None)
            if recorded is None:
                return None
            self._read_ahead[recorded.node].append(recorded)
        if restart := ahead[0].restarted:
            ahead[0] = replace(ahead[0], restarted=None)
            raise RestartedError(restart == "with state", ahead[0].time_s if ahead[0].delay_s else 0.0)
        return ahead.popleft()


class _RecordedFleet:
    """A fleet that gives the recorded answers."""

    def __init__(self, turns: RecordedTurns) -> None:
        self._turns = turns

    def exchange(self, node: str, step: bytes) -> Answer:
        recorded = self._turns.next_of(node)
        if recorded is None:
            raise _EndOfRecordingError
        try:
            decode_as(Reply, recorded.reply)
        except ProtocolError:  # the crash that ended the run
            raise _EndOfRecordingError from None
        return Answer(recorded.reply, recorded.delay_s)

    def power_off(self, node: str) -> None:
        """Do nothing, since no node runs."""

    def power_on(self, node: str) -> None:
        """Do nothing, since no node runs."""
