"""The source's choice between edge and cloud: what the policy is asked, and what follows from its answer."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from common.physics.radio import Channel
from common.protocol.config import AgentConfig
from common.protocol.messages import Decided, GaveUp, Option, Waiting
from common.protocol.packets import Choice, Task, TimedRoute, planned_channels
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle, Change, CustodyStore, Stage
from flight.data.processing import ProcessorQueue
from flight.policies.base import Itinerary, Job, Policy, choose
from flight.power import PowerBudget
from flight.routes.navigator import Navigator
from flight.routes.terms import Terms
from flight.step import StepContext
from flight.telemetry import Telemeter


class Decider:
    """Has the policy choose for each undecided task that has a route, and makes the parts to send."""

    def __init__(
        self,
        policy: Policy,
        config: AgentConfig,
        custody: CustodyStore,
        processor: ProcessorQueue,
        navigator: Navigator,
        power: PowerBudget,
        telemeter: Telemeter,
    ) -> None:
        self._policy = policy
        self._config = config
        self._delivers_late = capabilities_of(config).delivers_late
        self._custody = custody
        self._processor = processor
        self._navigator = navigator
        self._power = power
        self._telemeter = telemeter

    def decide(self, step: StepContext, bundle: Bundle, terms: Terms | None = None) -> bool:
        """Have the policy choose edge or cloud for an undecided task, and return whether that is settled.

        The task's bundle is replaced by the chosen parts, or by nothing if the task is given up as
        infeasible. If False is returned, the task waits for a route or for power. Without `terms`, the task
        is weighed on those of its schedule, or else of the contact table.
        """
        task = bundle.task
        cpu = self._config.cpu
        wait_s = self._processor.wait_s(step, task, task.size_bits)
        product_s = step.now_s + (wait_s + cpu.time_s(task.size_bits, cpu.frequency_hz))
        terms = terms or self._navigator.terms_to_choose_by(step, bundle, product_s)
        if terms is None:
            return False
        if terms.job_s:
            job_start_s, _ = terms.job_s
            wait_s = max(job_start_s - step.now_s, 0.0)
        timed_routes = terms.timed_routes
        job = self._describe_job(step, bundle, terms, wait_s)
        if job is None:
            return False
        options, chosen = choose(self._policy, job)
        if chosen is None and self._delivers_late:
            step.do(Waiting(task.id, _why_infeasible(task, job, options)))
            self._power.wait_for_processor(step, task.id, cpu.power_w(cpu.frequency_hz))
            return False
        step.do(Decided(task.id, tuple(options), chosen))
        if chosen is None:
            step.do(GaveUp(task.id, "infeasible", _why_infeasible(task, job, options)))
        parts = self._parts(step, bundle, job, chosen) if chosen else []
        self._custody.change(step, Change.DECIDED, bundle, *parts)
        if not timed_routes:
            self._telemeter.postpone_route(step, task.id)
        elif _leaves_slots_unused(timed_routes, parts):
            self._telemeter.release_route(step, task.id)
        return True

    def _describe_job(self, step: StepContext, bundle: Bundle, terms: Terms, wait_s: float) -> Job | None:
        """Return the `Job` that describes a task and its routes to the policy, or None if no route works.

        The routes are the timed routes of `terms`, or else the task's route for the instant. The job would
        wait `wait_s` for the processor.
        """
        channels: Sequence[Channel]
        timed_routes = terms.timed_routes
        if timed_routes:
            channels = planned_channels(self._config.radio, timed_routes[0].hops)
            starts_s = [route.hops[0].start_s for route in timed_routes if route.part == "processed"]
            ready_by_s = terms.job_s[1] if terms.job_s else min(starts_s, default=None)
        else:
            departure = self._navigator.steer(step, bundle)
            if departure is None:
                return None
            channels = departure.channels(self._config.radio, step.sensors, step.budget_w)
            if not self._navigator.check_link_closes(step, bundle, departure, channels[0]):
                return None
            ready_by_s = departure.ready_by_s
        return Job(
            size_bits=bundle.task.size_bits,
            reduction=bundle.task.reduction,
            available_s=bundle.task.due_s - step.now_s,
            channels=channels,
            budget_w=step.budget_w,
            cpu_wait_s=wait_s,
            splittable=not bundle.payload,  # half of an image file is not an image
            ready_within_s=math.inf if ready_by_s is None else ready_by_s - step.now_s,
            itineraries=self._itineraries(step, timed_routes),
            prices=terms.prices,
            room=terms.room,
            help=terms.help and replace(terms.help, arrive_s=terms.help.arrive_s - step.now_s),
            queued_bits=0.0 if terms.job_s else self._processor.backlog_bits(step),
        )

    def _itineraries(
        self, step: StepContext, timed_routes: Sequence[TimedRoute]
    ) -> dict[Choice, list[Itinerary]]:
        """Convert timed routes into a policy's itineraries, grouped by the choice that each route is for.

        The slots are counted from now, and the first hop has the budget that the satellite has now.
        """
        total_bits: dict[Choice, float] = {}
        for route in timed_routes:
            total_bits[route.choice] = total_bits.get(route.choice, 0.0) + route.bits
        itineraries: dict[Choice, list[Itinerary]] = {choice: [] for choice in total_bits}
        for route in timed_routes:
            slots_s = [(hop.start_s - step.now_s, hop.end_s - step.now_s) for hop in route.hops]
            hops = (replace(route.hops[0], budget_w=step.budget_w), *route.hops[1:])
            channels = planned_channels(self._config.radio, hops)
            itineraries[route.choice].append(
                Itinerary(route.bits / total_bits[route.choice], channels, slots_s)
            )
        return itineraries

    def _parts(self, step: StepContext, whole: Bundle, job: Job, chosen: Option) -> list[Bundle]:
        """Return the bundles that a choice makes of a task: one to process, one to send raw, or both."""
        task = whole.task
        edge_share = 0.0 if chosen.helpers else float(chosen.edge_share)  # helpers are sent raw data
        finish_by_s = task.due_s - chosen.margin_s
        parts = []
        if edge_share > 0:
            bits = edge_share * task.size_bits
            edge = Bundle(task, Stage.UNPROCESSED, "processed", edge_share, bits, finish_by_s, whole.payload)
            frequency_hz = float(chosen.frequency_hz)
            ready_by_s = None
            if frequency_hz < self._config.cpu.frequency_hz:
                slack_s = max(job.available_s - chosen.margin_s - chosen.latency_s, 0.0)
                if job.itineraries:  # the latency includes the wait for a slot, and the job may use that
                    slack_s = job.available_s
                ready_in_s = job.cpu_wait_s + self._config.cpu.time_s(bits, frequency_hz)
                ready_by_s = step.now_s + max(ready_in_s, min(ready_in_s + slack_s, job.ready_within_s))
            parts.append(replace(edge, frequency_hz=frequency_hz, ready_by_s=ready_by_s))
        if edge_share < 1:
            bits = (1 - edge_share) * task.size_bits
            arrive_by_s = finish_by_s - self._config.cpu.ground_time_s(bits)
            raw = Bundle(task, Stage.READY, "raw", 1 - edge_share, bits, arrive_by_s, whole.payload)
            has_declined_help = job.help is not None and not chosen.helpers
            parts.append(replace(raw, for_ground=True) if has_declined_help else raw)
        return parts


def _leaves_slots_unused(timed_routes: Sequence[TimedRoute], parts: Sequence[Bundle]) -> bool:
    """Return whether the planner must be told that slots were reserved for a part that was not chosen.

    A part that is ready asks for its own route at once, and that request cancels the unused slots.
    """
    if any(bundle.stage is Stage.READY for bundle in parts):
        return False
    chosen = [bundle.part for bundle in parts]
    return any(route.hops[0].reserved and route.choice not in chosen for route in timed_routes)


def _why_infeasible(task: Task, job: Job, options: Sequence[Option]) -> str:
    """Return the sentence that tells the user why the policy took no option for a task."""
    if not options:
        return f"{task.source}'s budget of {job.budget_w:g} W covers no option of its policy on this route"
    fastest = min(options, key=lambda option: option.latency_s)
    if fastest.feasible:
        return f"the policy of {task.source} took none of its options"
    # The least deadline is rounded up, so that it works when it is typed back in.
    least_s = math.ceil(fastest.latency_s * 1e6) / 1e6
    return (
        f"the least deadline that would have worked is {least_s:.6f} s "
        f"({fastest.decision}, at full power), and it has {job.available_s:g} s"
    )
