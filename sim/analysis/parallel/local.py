"""Jobs shared between this process and fresh interpreters.

multiprocessing would either import the user's script again or fork a process that has threads. loky does
neither, but its workers outlive a killed parent, and this process cannot be one of them.
"""

import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from threading import Thread
from typing import Any

from common import logs
from common.errors import EmulationError
from sim.analysis.parallel.worker import Answer, attempt

_START = "import sys; sys.path[:] = sys.argv[1:]; from sim.analysis.parallel.worker import serve; serve()"


def map_locally(
    function: Callable[[Any], Any], jobs: Sequence[Any], workers: int
) -> Generator[Any, None, None]:
    waiting = deque(enumerate(jobs))
    finished: SimpleQueue[tuple[int, Answer]] = SimpleQueue()
    answers: dict[int, Answer] = {}
    with ExitStack() as children:
        for _ in range(min(workers, len(jobs)) - 1):
            children.callback(_Child(function, waiting, finished).end)
        for turn in range(len(jobs)):
            while turn not in answers:
                if finished.empty() and (taken := _take(waiting)):
                    answers[taken[0]] = attempt(function, taken[1])
                else:
                    answers.update([finished.get()])
            yield answers.pop(turn).unwrap()


def _take(waiting: deque[tuple[int, Any]]) -> tuple[int, Any] | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


class _Child:
    """A worker process, and the thread that feeds it."""

    def __init__(
        self,
        function: Callable[[Any], Any],
        waiting: deque[tuple[int, Any]],
        finished: SimpleQueue[tuple[int, Answer]],
    ) -> None:
        greeting = pickle.dumps((function, logs.settings()))
        # Its own session keeps Ctrl-C from it. It ends when its input does.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._feeder = Thread(target=self._feed, args=(greeting, waiting, finished), daemon=True)
        self._feeder.start()

    def end(self) -> None:
        self._process.kill()
        self._feeder.join()
        with suppress(BrokenPipeError), self._process:
            pass  # leaving closes its pipes and reaps it

    def _feed(
        self, greeting: bytes, waiting: deque[tuple[int, Any]], finished: SimpleQueue[tuple[int, Answer]]
    ) -> None:
        """Give the worker one job after another.

        It gets none until it has started, so a short list never waits.
        """
        try:
            self._ask(greeting)
        except EmulationError:
            return
        while taken := _take(waiting):
            try:
                finished.put((taken[0], self._ask(pickle.dumps(taken[1]))))
            except Exception as error:
                finished.put((taken[0], Answer(error=error)))
                return

    def _ask(self, question: bytes) -> Answer:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(question, self._process.stdin)
            self._process.stdin.flush()
            answer: Answer = pickle.load(self._process.stdout)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            self._process.kill()
            raise EmulationError(f"a worker process died (status {self._process.wait()})") from None
        return answer
