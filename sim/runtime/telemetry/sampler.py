"""Making telemetry of the steps and events of a run."""

from collections.abc import Callable

from msgspec.structs import replace

from common.protocol.codec import packet_in
from common.protocol.messages import (
    Boot,
    Process,
    Processed,
    Retune,
    Send,
    Sensors,
    Sent,
    Transmit,
)
from common.protocol.packets import PLANNER, PlanAck, RouteRequest, Telemetry
from ground.network.orbiting import OrbitingNetwork
from ground.network.walker import EPOCH_UNIX_S
from sim.engine.interfaces import Exchange, Observer
from sim.model.mission.mission import Mission
from sim.model.results.model import Event, Result
from sim.runtime.telemetry.definition import Notice, Record, Sample, Severity
from sim.runtime.telemetry.tracker import Tracker

# A sensor is sampled as soon as `Sample` has a field of its name.
READINGS = [name for name in Sample.__struct_fields__ if name in Sensors.__struct_fields__]
_ERRORS = {"violation", "lost", "unroutable", "infeasible"}
_WARNINGS = {"fault", "down", "late", "wasted", "malformed", "undeliverable"}
_WARNINGS |= {"hop failed", "plan refused", "silent", "fallback"}


class Sampler(Observer):
    """Watches a run, and calls `publish` with the true time, the node and a record, in the order of time."""

    def __init__(self, mission: Mission, publish: Callable[[float, str, Record], None]) -> None:
        self._publish = publish
        self._satellites = frozenset(mission.network.satellites)
        self._samples: dict[str, Sample] = {}
        self._tracker = None
        network = mission.network
        if isinstance(network, OrbitingNetwork):
            self._tracker = Tracker(network, mission.horizon_s if mission.moving else 0.0, publish)

    def advance(self, time_s: float) -> None:
        """Publish the positions that are due by then."""
        if self._tracker:
            self._tracker.advance(time_s)

    def exchanged(self, exchange: Exchange) -> None:
        time_s, node = exchange.time_s, exchange.node
        self.advance(time_s)
        if node not in self._satellites:
            return
        last = self._samples.get(node)
        if last is None and self._tracker:
            self._tracker.follow(node, time_s)
        last = last or Sample()
        self._samples[node] = sample = _next_sample(last, exchange)
        if sample != last:
            self._publish(time_s, node, sample)

    def ended(self, result: Result) -> None:
        self.advance(result.summary.end_s)

    def happened(self, event: Event) -> None:
        self.advance(event.time_s)
        self._publish(event.time_s, event.node, Notice(_severity(event), event.kind, event.task, event.text))


def start_unix_ns(mission: Mission) -> int:
    """Return the UTC of time zero. A drawn network without a `start` borrows the Walker epoch."""
    if isinstance(mission.network, OrbitingNetwork):
        start_s = mission.network.start_unix_s
    else:
        start_s = mission.settings.start.timestamp() if mission.settings.start else EPOCH_UNIX_S
    return 1000 * round(1e6 * start_s)  # a float holds today's date only to a quarter of a microsecond


def _severity(event: Event) -> Severity:
    if event.kind in _ERRORS:
        return "error"
    return "warning" if event.kind in _WARNINGS else "info"


def _next_sample(last: Sample, exchange: Exchange) -> Sample:
    step = exchange.step
    sample = replace(last, links_up=len(step.sensors.links))
    for name in READINGS:
        reading = getattr(step.sensors, name)
        if reading is not None:
            setattr(sample, name, reading)
    if isinstance(step.event, Sent | Boot):
        sample.transmit_power_w = 0.0
    if isinstance(step.event, Processed | Boot):
        sample.cpu_frequency_hz = 0.0
    for action in exchange.actions:
        if isinstance(action, Transmit | Retune):
            sample.transmit_power_w = action.power_w
        elif isinstance(action, Process):
            sample.cpu_frequency_hz = action.frequency_hz
        elif isinstance(action, Send) and action.to == PLANNER:
            _read_housekeeping(sample, action.frame)
    return sample


def _read_housekeeping(sample: Sample, frame: bytes) -> None:
    packet = packet_in(frame)
    if isinstance(packet, Telemetry | PlanAck | RouteRequest):
        status = packet.status
        sample.mode, sample.budget_w = status.mode, status.budget_w
        sample.stored_bits, sample.plan_version = status.stored_bits, status.plan_version
