"""A local worker: pickled jobs on standard input, their answers on standard output."""

import os
import pickle
import traceback
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import Any, BinaryIO, NamedTuple

from common import logs
from common.cli import tune_process


class Answer(NamedTuple):
    outcome: Any = None
    error: Exception | None = None

    def unwrap(self) -> Any:
        if self.error:
            raise self.error
        return self.outcome


def attempt(function: Callable[[Any], Any], job: Any) -> Answer:
    try:
        return Answer(function(job))
    except Exception as error:
        return Answer(error=error)


def serve() -> None:
    tune_process()
    questions: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(os.fdopen(os.dup(0), "rb"), questions), daemon=True).start()
    answers = os.dup(1)
    # What a user's policy prints or reads must not reach either channel.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    function, log_settings = pickle.loads(questions.get())
    logs.configure(*log_settings)
    answer = Answer()
    with suppress(BrokenPipeError), os.fdopen(answers, "wb") as stream:
        while True:
            stream.write(pickle.dumps(answer))
            stream.flush()
            answer = attempt(function, pickle.loads(questions.get()))
            if answer.error:  # pickling drops the traceback
                answer.error.add_note("".join(traceback.format_tb(answer.error.__traceback__)))


def _listen(stream: BinaryIO, questions: SimpleQueue[bytes]) -> None:
    """Queue the jobs that come in, and exit when the input ends with the parent, even in mid-job."""
    try:
        while True:
            questions.put(pickle.load(stream))
    finally:
        os._exit(0)
