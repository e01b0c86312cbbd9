"""What the satellite tells the planner about itself and about the routes that it has been given."""

from common.limits import ROUTE_HOLD_S
from common.protocol.config import AgentConfig
from common.protocol.packets import PLANNER, Status, Telemetry
from flight.capabilities import capabilities_of
from flight.data.custody import CustodyStore, Stage
from flight.data.processing import ProcessorQueue
from flight.health import Health
from flight.routes.plans import PlanTable
from flight.step import StepContext

# Under C1 a route keeps other tasks from its relays, so the planner hears of a job that takes longer.
_RELAYS_IDLE_S = 10.0


class Telemeter:
    """Builds the satellite's status, and sends it to the planner."""

    def __init__(
        self,
        config: AgentConfig,
        health: Health,
        plans: PlanTable,
        custody: CustodyStore,
        processor: ProcessorQueue,
    ) -> None:
        self._health = health
        self._plans = plans
        self._custody = custody
        self._processor = processor
        self._reports_long_jobs = capabilities_of(config).reports_long_jobs
        self._long_job_s = ROUTE_HOLD_S if config.share_relays else _RELAYS_IDLE_S
        self._malformed_frames = 0

    def status(self, step: StepContext) -> Status:
        """Return the satellite's status now, which goes with every packet to the planner."""
        return Status(
            clock_s=step.now_s,
            mode=self._health.mode,
            budget_w=step.budget_w,
            plan_version=self._plans.active.version,
            stored_bits=self._custody.stored_bits,
            malformed=self._malformed_frames,
            charge_j=step.sensors.charge_j,
            unplanned_work_s=self._processor.unplanned_s(step) or None,
        )

    def note_malformed(self, step: StepContext, sender: str, cause: str) -> None:
        """Log that a frame was dropped as malformed, and count it for the status."""
        self._malformed_frames += 1
        step.note("malformed", f"dropped a frame from {sender}: {cause}")

    def send_status(self, step: StepContext) -> None:
        step.send(PLANNER, Telemetry(self.status(step)))

    def ask_for_table(self, step: StepContext) -> None:
        """Send the planner the status, with a request for a new contact table."""
        step.send(PLANNER, Telemetry(self.status(step), wants_table=True))

    def release_route(self, step: StepContext, task: str) -> None:
        """Tell the planner that the task needs its route or its slots here no more."""
        step.send(PLANNER, Telemetry(self.status(step), task))

    def report_drop(self, step: StepContext, task: str) -> None:
        """Tell the planner that a task is lost for want of room, so that it books nothing for it."""
        step.send(PLANNER, Telemetry(self.status(step), task, dropped=True))

    def postpone_route(self, step: StepContext, task: str) -> bool:
        """Tell the planner when a task's job will be done, if the job is long or slowed and all that is left.

        The planner can lend the task's route to others meanwhile. Return whether the planner was told.
        """
        bundles = self._custody.of(task)
        if not (self._reports_long_jobs and len(bundles) == 1 and bundles[0].stage is Stage.UNPROCESSED):
            return False
        ready_in_s = self._processor.ready_in_s(step, bundles[0])
        if ready_in_s <= self._long_job_s and not bundles[0].is_slowed:
            return False
        step.send(PLANNER, Telemetry(self.status(step), task, step.now_s + ready_in_s))
        return True

    def report_handover(self, step: StepContext, task: str) -> None:
        """Tell the planner that a part of a task has left, so that it can reuse the satellite."""
        if not self._custody.of(task):
            self.release_route(step, task)
        elif not self.postpone_route(step, task):
            self.send_status(step)
