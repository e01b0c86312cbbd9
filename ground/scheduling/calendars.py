"""What is reserved: airtime, storage and processors, and each station's antennas."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import accumulate

from msgspec import Struct, field

from common.physics.link import flight_time_s
from common.protocol.packets import Hop
from ground.config import PlannerConfig
from ground.network.base import Network

# A sender stores its copy of a burst until the answer has flown back, and this much longer.
_ANSWER_S = 1e-6


class Booking(Struct, frozen=True):
    """A timed route that is reserved for so many bits of a task, from `holder` to a station or a helper."""

    task: str
    holder: str = field(name="head")
    bits: float
    hops: tuple[Hop, ...]
    energy_j: float
    energies_j: tuple[float, ...] = ()  # each hop's; release 0.2 stored none

    @property
    def arrive_s(self) -> float:
        return self.hops[-1].end_s + flight_time_s(self.hops[-1].distance_m)

    @property
    def path(self) -> tuple[str, ...]:
        return self.holder, *(hop.to for hop in self.hops)

    def slots(self) -> Iterator[tuple[str, Hop]]:
        """Yield each hop with its sender."""
        return zip(self.path, self.hops, strict=False)


class JobSlot(Struct, frozen=True):
    """The time in which a node's processor works on a task. Unless it is `reserved`, it is only foreseen."""

    node: str
    start_s: float
    end_s: float
    energy_j: float = 0.0
    reserved: bool = True


class Calendar:
    """The times at which one radio, antenna or processor is taken.

    They are kept as one sorted list of bounds: a start, an end, a start and so on.
    """

    def __init__(self) -> None:
        self._bounds_s: list[float] = []

    def gap_s(self, from_s: float) -> tuple[float, float]:
        """Return the start and the end of the first free time at or after `from_s`."""
        bounds_s = self._bounds_s
        place = bisect_right(bounds_s, from_s)
        if place % 2:  # `from_s` lies within taken time
            from_s = bounds_s[place]
            place += 1
        return from_s, bounds_s[place] if place < len(bounds_s) else math.inf

    def free_s(self, from_s: float, until_s: float) -> float:
        """Return how many seconds are free between two times."""
        total_s = 0.0
        start_s, end_s = self.gap_s(from_s)
        while start_s < until_s:
            end_s = min(end_s, until_s)
            total_s += end_s - start_s
            start_s, end_s = self.gap_s(end_s)
        return total_s

    def first_fit_s(self, from_s: float, length_s: float) -> float:
        """Return the first time at or after `from_s` from which `length_s` is free without a break."""
        start_s, end_s = self.gap_s(from_s)
        while end_s - start_s < length_s * (1 - 1e-9):
            start_s, end_s = self.gap_s(end_s)
        return start_s

    def done_s(self, from_s: float, length_s: float) -> float:
        """Return when work that begins at `from_s` and runs only in the free time has run for `length_s`."""
        start_s, end_s = self.gap_s(from_s)
        while end_s - start_s < length_s:
            length_s -= end_s - start_s
            start_s, end_s = self.gap_s(end_s)
        return start_s + length_s

    @property
    def last_taken_s(self) -> float:
        """The end of the last time that is taken, or zero if nothing is."""
        return self._bounds_s[-1] if self._bounds_s else 0.0

    def taken_s(self, from_s: float, until_s: float) -> float:
        """Return how many seconds are taken between two times."""
        return until_s - from_s - self.free_s(from_s, until_s) if self._bounds_s else 0.0

    def mark(self, start_s: float, end_s: float, taken: bool) -> None:
        """Mark a span as taken or as free."""
        first = bisect_left(self._bounds_s, start_s)
        last = bisect_right(self._bounds_s, end_s)
        # An odd place lies within taken time. An end becomes a bound only where its surroundings differ.
        bounds_s = []
        if bool(first % 2) != taken:
            bounds_s.append(start_s)
        if bool(last % 2) != taken:
            bounds_s.append(end_s)
        self._bounds_s[first:last] = bounds_s


class Calendars:
    """The reservations of every radio, store, processor and antenna.

    Under C1 a satellite serves one task at a time, so a crosslink takes the radios at both of its ends.
    """

    def __init__(self, config: PlannerConfig, network: Network) -> None:
        self.radios: dict[str, Calendar] = defaultdict(Calendar)
        self.antennas = {
            station: [Calendar() for _ in range(count)]
            for station, count in zip(network.stations, network.antennas, strict=True)
            if count and count < len(network.satellites)
        }
        self.processors: dict[str, list[Calendar]] = defaultdict(lambda: [Calendar()])
        if count := config.ground_processors:
            self.processors |= {station: [Calendar() for _ in range(count)] for station in network.stations}
        self.takes_both_ends = not config.share_relays
        self._config = config
        self._stations = frozenset(network.stations)
        self._antenna_of: dict[tuple[str, float], Calendar] = {}
        # Each satellite's reserved storage, by booking or stop: from when, until when, and how many bits.
        self._holds: dict[str, dict[int, tuple[float, float, float]]] = defaultdict(dict)
        self._held_bits: dict[str, float] = defaultdict(float)
        self._profiles: dict[str, tuple[list[float], list[float]]] = {}
        self._ground_jobs: dict[int, Calendar] = {}
        self._unplanned_s: dict[str, tuple[float, float]] = {}
        self._bookings_at: dict[str, dict[int, Booking]] = defaultdict(dict)

    def gap_s(self, sender: str, to: str, from_s: float) -> tuple[float, float]:
        """Return a time from which a hop may be free, and until when it then stays free.

        If the hop is free at `from_s`, the first time is `from_s`. Otherwise it is a later time that the
        caller must ask about again, since only one of the hop's two ends may be free then.
        """
        start_s, end_s = self.radios[sender].gap_s(from_s)
        if to in self.antennas:
            from_s, start_s, other_s = start_s, math.inf, math.inf
            for antenna in self.antennas[to]:  # the one that is free soonest, and then for longest
                free_from_s, free_until_s = antenna.gap_s(from_s)
                if free_from_s < start_s or (free_from_s == start_s and free_until_s > other_s):
                    start_s, other_s = free_from_s, free_until_s
        elif self.takes_both_ends and to not in self._stations:
            start_s, other_s = self.radios[to].gap_s(start_s)
        else:
            return start_s, end_s
        return start_s, min(end_s, other_s)

    def room_from_s(self, satellite: str, bits: float, until_s: float) -> float:
        """Return the first time from which a satellite has room for so many more bits up to `until_s`.

        That is zero if it has the room throughout, and infinity if its whole store is too small.
        """
        room_bits = self._config.storage_of(satellite) - bits
        if self._held_bits[satellite] <= room_bits:
            return 0.0
        if room_bits < 0:
            return math.inf
        if satellite not in self._profiles:
            self._profiles[satellite] = _profile(self._holds[satellite].values())
        times_s, stored_bits = self._profiles[satellite]
        for place in reversed(range(bisect_left(times_s, until_s))):
            if stored_bits[place] > room_bits:
                return times_s[place + 1]
        return 0.0

    def booked_bits(self, satellite: str) -> float:
        """Return the sum of all the storage that is reserved at a satellite, at whatever times."""
        return self._held_bits[satellite]

    def departures(self, satellite: str) -> list[tuple[float, float]]:
        """Return when each reserved piece leaves a satellite's store, with its bits, in order of time."""
        return sorted((until_s, bits) for _, until_s, bits in self._holds[satellite].values())

    def held_bits(self, satellite: str, time_s: float) -> float:
        """Return how much booked data a satellite stores at a time."""
        holds = self._holds[satellite].values()
        return sum(bits for since_s, until_s, bits in holds if since_s <= time_s < until_s)

    def could_fill(self, relays: Iterable[str] | None, bits: float) -> bool:
        """Return whether the bookings at any of these relays might leave no room for so many more bits.

        If no relays are named, every satellite is checked.
        """
        for satellite in relays or self._held_bits:
            held_bits = self._held_bits[satellite]
            if held_bits > 0 and held_bits > self._config.storage_of(satellite) - bits:
                return True
        return False

    def at(self, node: str) -> list[Booking]:
        """Return the bookings that pass through a satellite, or take one of a station's antennas."""
        return list(self._bookings_at[node].values())

    def book(self, booking: Booking) -> None:
        """Reserve each hop's airtime, each sender's storage until its hop is answered, and an antenna."""
        since_s = 0.0
        for sender, hop in booking.slots():
            self._mark_radios(sender, hop, taken=True)
            until_s = hop.end_s + 2 * flight_time_s(hop.distance_m) + _ANSWER_S
            self._holds[sender][id(booking)] = (since_s, until_s, booking.bits)
            since_s = hop.start_s  # the next sender stores the data from the start of this slot
            self._held_bits[sender] += booking.bits
            self._profiles.pop(sender, None)
            self._bookings_at[sender][id(booking)] = booking
        if antennas := self.antennas.get(hop.to):
            antenna = min(antennas, key=partial(_unfitness, hop))
            antenna.mark(hop.start_s, hop.end_s, taken=True)
            self._antenna_of[sender, hop.start_s] = antenna
            self._bookings_at[hop.to][id(booking)] = booking

    def cancel(self, booking: Booking) -> None:
        """Free the airtime, the storage and the antenna that `book` reserved for a booking."""
        for sender, hop in booking.slots():
            self._mark_radios(sender, hop, taken=False)
            del self._holds[sender][id(booking)]
            del self._bookings_at[sender][id(booking)]
            self._profiles.pop(sender, None)
            self._held_bits[sender] = self._held_bits[sender] - booking.bits if self._holds[sender] else 0.0
        self._bookings_at[hop.to].pop(id(booking), None)
        if hop.to in self.antennas:
            antenna = self._antenna_of.pop((sender, hop.start_s), None)
            if antenna:
                antenna.mark(hop.start_s, hop.end_s, taken=False)

    def hold(self, satellite: str, key: int, since_s: float, until_s: float, bits: float) -> None:
        """Reserve a satellite's storage for a helper's job, in place of any reservation under that key.

        With zero bits, the old reservation is only freed.
        """
        if old := self._holds[satellite].pop(key, None):
            _, _, old_bits = old
            self._held_bits[satellite] = (
                self._held_bits[satellite] - old_bits if self._holds[satellite] else 0.0
            )
        if bits:
            self._holds[satellite][key] = (since_s, until_s, bits)
            self._held_bits[satellite] += bits
        self._profiles.pop(satellite, None)

    def ground_job(self, station: str, from_s: float, length_s: float) -> JobSlot:
        """Return the first free slot for a job on any of a station's processors, without reserving it."""
        start_s = min(processor.first_fit_s(from_s, length_s) for processor in self.processors[station])
        return JobSlot(station, start_s, start_s + length_s)

    def book_job(self, job: JobSlot) -> None:
        """Reserve a job's time on whichever of its node's processors can fit it first."""
        length_s = job.end_s - job.start_s
        processor = min(
            self.processors[job.node], key=lambda calendar: calendar.first_fit_s(job.start_s, length_s)
        )
        processor.mark(job.start_s, job.end_s, taken=True)
        if job.node in self._stations:
            self._ground_jobs[id(job)] = processor

    def cancel_ground_job(self, job: JobSlot, is_done: bool) -> None:
        """Forget a job at a station, and free its processor's time unless the job `is_done`."""
        processor = self._ground_jobs.pop(id(job), None)
        if processor and not is_done:
            processor.mark(job.start_s, job.end_s, taken=False)

    def note_unplanned_work(self, satellite: str, from_s: float, until_s: float) -> None:
        """Reserve the time for which a satellite's processor is busy with jobs that it began on its own."""
        self._unplanned_s[satellite] = (from_s, until_s)
        self.processors[satellite][0].mark(from_s, until_s, taken=True)

    def clear_processor(self, satellite: str) -> None:
        """Free a satellite's processor of all planned jobs, and keep only the work that it began itself.

        Planned jobs may overlap in the calendar, so they cannot be freed one by one.
        """
        self.processors.pop(satellite, None)
        if satellite in self._unplanned_s:
            self.note_unplanned_work(satellite, *self._unplanned_s[satellite])

    def _mark_radios(self, sender: str, hop: Hop, taken: bool) -> None:
        """Mark a hop's slot as taken or free at its sender, and under C1 at a satellite that receives it."""
        self.radios[sender].mark(hop.start_s, hop.end_s, taken)
        if self.takes_both_ends and hop.to not in self._stations:
            self.radios[hop.to].mark(hop.start_s, hop.end_s, taken)


def _profile(holds: Iterable[tuple[float, float, float]]) -> tuple[list[float], list[float]]:
    """Return the times at which a store's contents change, and how many bits it holds from each time on."""
    changes = [
        (time_s, change_bits)
        for since_s, until_s, bits in holds
        for time_s, change_bits in ((since_s, bits), (until_s, -bits))
    ]
    changes.sort()
    stored_bits = list(accumulate(change_bits for _, change_bits in changes))
    return [time_s for time_s, _ in changes], [*stored_bits[:-1], 0.0]


def _unfitness(hop: Hop, antenna: Calendar) -> tuple[float, bool]:
    """Return an antenna's sort key for a downlink. The least is free from the slot's start to its end."""
    free_from_s, free_until_s = antenna.gap_s(hop.start_s)
    return free_from_s, free_until_s < hop.end_s
