"""An outside agent in the campaigns: one program, booted afresh for each."""

from collections.abc import Callable
from functools import partial

from common.errors import InputError, suggestion
from sim.analysis.conformance.agent_on_trial import AgentOnTrial
from sim.analysis.conformance.requirements.custody import counts_storage
from sim.analysis.conformance.requirements.files import takes_files
from sim.analysis.conformance.script import ConformanceScript
from sim.analysis.conformance.verdicts import NotApplicableError, UnmetError
from sim.engine.interfaces import Fleet
from sim.model.mission.mission import Mission
from sim.runtime.outside.attachment import Attachment
from sim.runtime.outside.fleet import MixedFleet

_WITH_A_CHUNK_BYTES = 2**16


class OutsideAgent:
    """The agent under stress, and what it can do.

    Its abilities are tried out first, so that no campaign asks of it what the protocol does not.
    """

    def __init__(self, attachment: Attachment) -> None:
        attachment.begin_run()
        self.attachment = attachment
        (self.node,) = attachment.nodes
        self.hello = attachment.hello_of(self.node)
        script = ConformanceScript(AgentOnTrial(self.hello, partial(attachment.answer, self.node)), self.node)
        has_room = (self.hello.max_message_bytes or _WITH_A_CHUNK_BYTES) >= _WITH_A_CHUNK_BYTES
        self.takes_files = has_room and _shows(script, takes_files)
        self.counts_storage = _shows(script, counts_storage)
        self.arms_watchdog = script.nodes.watchdog_s(self.node) is not None

    def join(self, inside: Fleet) -> Fleet:
        """Return the fleet for one run, in which a restart is a crash. Raise GoneError if it cannot fly."""
        self.attachment.begin_run()
        return MixedFleet(inside, self.attachment, allows_restarts=False)


def check_node(mission: Mission, node: str) -> None:
    satellites = mission.network.satellites
    if node not in satellites:
        raise InputError(
            f"--external takes one satellite, and {node!r} is none{suggestion(node, satellites)}"
        )


def _shows(script: ConformanceScript, ability: Callable[[ConformanceScript], bool]) -> bool:
    """Return whether the agent has an ability.

    An agent that tries and fails is given the work all the same, and the campaigns say how it fails.
    """
    try:
        return ability(script)
    except NotApplicableError:
        return False
    except UnmetError:
        return True
