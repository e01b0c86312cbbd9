"""The planner's program in a flat-sat."""

from msgspec import Raw

from common.errors import InputError, ProtocolError
from common.flatsat.program import Program
from common.node.keeper import StateKeeper
from common.node.storage import DiskStorage
from common.node.work import DeviceEvent, Failed, Finished
from common.protocol.codec import decode_as
from common.protocol.messages import Boot, Report, Send, Sensors
from common.protocol.packets import PLANNER
from ground.boot import load_planner
from ground.config import PlannerConfig
from ground.flatsat.config import PlannerNode
from ground.planning.planner import Planner
from ground.routing import check_routing


async def run_planner(program: Program[PlannerNode]) -> None:
    """Answer the satellites and the stations, until cancelled."""
    events, storage = program.events, DiskStorage(program.subfolder("state"))
    try:
        config = decode_as(PlannerConfig, program.config.planner)
    except ProtocolError as error:
        raise InputError(f"{program.options.config}: its `planner` is not this release's: {error}") from None
    check_routing(config.routing, program.options.allow_code)
    load_planner()
    planner = Planner(config, dict(sorted(storage.load(PLANNER).items())), stores_finished=True)
    keeper = StateKeeper(storage, PLANNER)

    def handle(event: DeviceEvent) -> None:
        assert not isinstance(event, Finished | Failed)
        now_s = events.now_s()
        reaction = planner.step(now_s, event, Sensors())
        keeper.store(reaction, now_s)
        for action in reaction.actions:
            if isinstance(action, Report):
                program.console.report(action)
            elif isinstance(action, Send) and not keeper.is_behind:  # all that it sends rests on its state
                program.links.send(action.to, action.frame)
        events.set_alarm(reaction.wake_at_s)

    program.console.say("running")
    handle(Boot("planner", Raw(program.config.planner), reset=True))
    await events.run(handle)
