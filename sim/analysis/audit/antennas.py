"""Works out when each frame can have had a station's antenna, from when the frames before it ended."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter

from ground.network.base import Network
from sim.analysis.audit.work import Frame

# Frames that follow each other without giving up the antenna.
Turn = list[Frame]


def wait_for_antennas(network: Network, frames: Iterable[Frame]) -> None:
    """Move each frame's start to its turn. A frame that did not wait then lacks the time for its bits."""
    turns: dict[str, list[Turn]] = defaultdict(list)
    latest: dict[tuple[str, str], Turn] = {}
    for frame in frames:
        if frame.follows:
            latest[frame.node, frame.to].append(frame)
        else:
            latest[frame.node, frame.to] = [frame]
            turns[frame.to].append(latest[frame.node, frame.to])
    for station, antennas in zip(network.stations, network.antennas, strict=True):
        if antennas is None:
            continue
        queue = sorted(turns[station], key=lambda turn: turn[0].start_s)
        earliest_s = list(_starts_s(queue, antennas, attrgetter("start_s", "sure_until_s")))
        latest_s = list(_starts_s(queue, antennas, attrgetter("sure_from_s", "end_s")))
        for turn, start_s, sure_from_s in zip(queue, earliest_s, latest_s, strict=True):
            for frame in turn:
                frame.waited_s = max(min(start_s, frame.end_s) - frame.start_s, 0.0)
                frame.start_s = max(frame.start_s, min(start_s, frame.end_s))
                frame.sure_from_s = max(frame.sure_from_s, sure_from_s)


def _starts_s(
    queue: Sequence[Turn], antennas: int, times_s: Callable[[Frame], tuple[float, float]]
) -> Iterator[float]:
    """When each turn gets an antenna, first come first served. `times_s` gives a frame's start and end."""
    free_s = [0.0] * antennas
    for turn in queue:
        asked_s, _ = times_s(turn[0])
        _, end_s = times_s(turn[-1])
        start_s = max(asked_s, free_s[0])
        if start_s < end_s:
            heapq.heapreplace(free_s, end_s)
        yield start_s
