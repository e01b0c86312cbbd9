"""An outside agent in the campaigns: one program, booted afresh for each."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from common.errors import EmulationError, InputError, suggestion
from common.protocol.codec import decode_as, decode_message, encode
from common.protocol.messages import Reply, Step
from sim.analysis.conformance.device import Connection, Device
from sim.analysis.conformance.requirements.custody import counts_storage
from sim.analysis.conformance.requirements.files import takes_files
from sim.analysis.conformance.rig import Rig
from sim.analysis.conformance.verdicts import NotApplicableError, UnmetError
from sim.engine.interfaces import Answer, Fleet, Pending
from sim.model.mission.mission import Mission
from sim.runtime.outside.fitting import check_mission_fits

_WITH_A_CHUNK_BYTES = 2**16


class Guest:
    """It is first tried for what it can do, so that no campaign asks of it what the protocol does not."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self.node, self.hello = connection, connection.node, connection.hello
        rig = Rig(Device(self.hello, connection.ask), self.node)
        has_room = (self.hello.max_message_bytes or _WITH_A_CHUNK_BYTES) >= _WITH_A_CHUNK_BYTES
        self.takes_files = has_room and _shows(rig, takes_files)
        self.counts_storage = _shows(rig, counts_storage)
        self.arms_watchdog = rig.nodes.ensure_booted(self.node).watchdog_s is not None
        self._sequence = rig.nodes.ensure_booted(self.node).sequence
        self._is_in_doubt = rig.device.has_crashed

    def check_fits(self, mission: Mission) -> None:
        check_mission_fits(mission, self._connection.gateway.registry.holders)

    def join(self, inside: Fleet) -> Fleet:
        """A fleet for one run. A program that crashed or fell silent in the last is started again."""
        if self._is_in_doubt and (program := self._connection.program):
            program.restart()
            self._connection.gateway.await_nodes(self._connection.wait_s)
        self._is_in_doubt = False
        return _WithGuest(inside, self)

    def answer(self, wire: bytes) -> bytes:
        """Each run counts its steps from 1. The program sees one count, lest it take a step for a repeat."""
        step, self._sequence, self._is_in_doubt = decode_as(Step, wire), self._sequence + 1, True
        reply = decode_message(self._connection.ask(encode(replace(step, sequence=self._sequence))))
        if not isinstance(reply, Reply):
            raise EmulationError(f"{self.node} crashed at {step.time_s:g} s: {getattr(reply, 'reason', '')}")
        self._is_in_doubt = False
        return encode(replace(reply, sequence=step.sequence))


@dataclass(frozen=True)
class _WithGuest:
    inside: Fleet
    guest: Guest

    def exchange(self, node: str, step: bytes) -> Answer | Pending:
        return (
            Answer(self.guest.answer(step)) if node == self.guest.node else self.inside.exchange(node, step)
        )

    def power_off(self, node: str) -> None:
        """A boot replaces a node's core, in this process or outside."""

    def power_on(self, node: str) -> None:
        """Nothing has stopped."""


def check_node(mission: Mission, node: str) -> None:
    if node not in (satellites := mission.network.satellites):
        raise InputError(
            f"--external takes one satellite, and {node!r} is none{suggestion(node, satellites)}"
        )


def _shows(rig: Rig, ability: Callable[[Rig], bool]) -> bool:
    """One that tries and fails is given the work all the same, and the campaigns say how it fails."""
    try:
        return ability(rig)
    except NotApplicableError:
        return False
    except UnmetError:
        return True
