"""The program of one station of a flat-sat."""

from common.flatsat.lock import locked
from common.flatsat.program import Program
from common.node.work import DeviceEvent
from common.node.worker_processor import WorkerProcessor
from common.protocol.messages import Delivered, Process, Report, Send, Sensors, Wake
from ground.flatsat.archive import DiskArchive
from ground.flatsat.config import StationNode
from ground.station import Station


async def run_station(program: Program[StationNode]) -> None:
    """Take data down and process it, until cancelled."""
    config, events, console = program.config, program.events, program.console
    state = program.subfolder(config.archive_state)
    archive = DiskArchive(program.subfolder(config.archive), state, config.name)
    station = Station(config.station, archive, ids_may_clash=True)
    processor = WorkerProcessor(events.post, program.options.allow_code, program.folder / "failed")

    def announce(task: str) -> None:
        entry = archive.entry(task)
        assert entry
        late_s = events.now_s() - entry.task.due_s
        verdict = f"{late_s:.2f} s late" if late_s > 0 else "on time"
        console.say(f"delivered, {verdict}, as {archive.product_path(entry.task)}", task)

    def handle(event: DeviceEvent) -> None:
        with locked(state):
            reaction = station.step(events.now_s(), event, Sensors())
        for action in reaction.actions:
            if isinstance(action, Send):
                program.links.send_control(action.to, action.frame)
            elif isinstance(action, Process):
                processor.process_payload(station.work_for(action))
            elif isinstance(action, Report):
                console.report(action)
        for action in reaction.actions:
            if isinstance(action, Delivered):
                announce(action.task)
        events.set_alarm(reaction.wake_at_s)

    async with processor:
        console.say("running")
        handle(Wake())  # so that it goes on with what it had under way
        await events.run(handle)
