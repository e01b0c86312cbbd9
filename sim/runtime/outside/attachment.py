"""The outside programs that fly some nodes, through one run or through several in turn."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from msgspec.structs import replace

from common.errors import EmulationError
from common.node.groups import describe_group
from common.protocol.codec import decode_as, decode_message, encode
from common.protocol.messages import Hello, Reply, Step
from common.protocol.packets import PLANNER
from sim.engine.interfaces import RestartedError
from sim.model.mission.mission import Mission
from sim.runtime.launch.options import Launch
from sim.runtime.outside.attach import announce_commands, choose_groups
from sim.runtime.outside.command import Program, advice_on, started_programs
from sim.runtime.outside.fitting import check_mission_fits
from sim.runtime.outside.gateway import Gateway, open_gateway

# A time-out that suits one step may be too short for a program to start again.
_LEAST_RETURN_S = 5.0


class GoneError(EmulationError):
    """An outside program never attached, or has failed and not come back. No further run can use it."""


class Attachment:
    """The sessions with a run's outside programs. `programs` are those that a command of ours started.

    A program that has crashed or fallen silent is *in doubt*, until it is known to run again.
    """

    def __init__(self, gateway: Gateway, programs: Sequence[Program], how: Launch) -> None:
        self.gateway = gateway
        self.nodes = list(gateway.registry.nodes)
        self.timeout_s = how.timeout_s
        # Why no further run can begin, once that is so.
        self.absence = ""
        # How many steps each node has been sent, over all runs.
        self.steps = Counter[str]()
        self._how = how
        self._programs = list(programs)
        self._other_checks: list[Callable[[], None]] = []
        self._in_doubt: set[str] = set()
        self._expected_instances: dict[str, str] = {}
        gateway.check = self._check

    @property
    def processes(self) -> int:
        return len(self.gateway.registry.sessions)

    def program_of(self, node: str) -> Program | None:
        return next((program for program in self._programs if node in program.nodes), None)

    def hello_of(self, node: str) -> Hello:
        """Return what a node's program said of itself, after waiting for all of them to attach."""
        self.gateway.await_nodes(self._how.wait_s)
        return self.gateway.registry.holders[node].hello

    @contextmanager
    def also_checking(self, check: Callable[[], None]) -> Iterator[None]:
        """Call `check` during every wait for a program, so that it can end the wait by raising."""
        self._other_checks.append(check)
        try:
            yield
        finally:
            self._other_checks.remove(check)

    def begin_run(self) -> None:
        """Wait until every program can take a boot, or raise GoneError."""
        if not self.absence:
            try:
                self._revive()
                for node in self.nodes:
                    self._expected_instances.setdefault(node, self.hello_of(node).instance)
            except EmulationError as error:
                self.absence = f"{error}{advice_on(self._how)}"
        if self.absence:
            raise GoneError(self.absence)

    def declared_in(self, mission: Mission) -> Mission:
        """Return a mission with the features that the agents declare, or refuse it as too large for one."""
        holders = self.gateway.registry.holders
        for node, holder in holders.items():
            if node != PLANNER:
                mission = mission.with_declared(node, holder.hello.features)
        check_mission_fits(mission, holders)
        return mission

    def ask(self, node: str, wire: bytes) -> bytes:
        """Send a step exactly as it is, and return the reply or the crash."""
        try:
            return self.gateway.exchange(node, wire, self.timeout_s)
        except EmulationError:
            self._in_doubt.add(node)
            raise

    def answer(self, node: str, wire: bytes) -> bytes:
        """Send a step of a run, and return the reply or the crash. Raise RestartedError after a restart.

        Each run counts its steps from 1. The program sees one count, or it could take a step for a repeat.
        """
        step = decode_as(Step, wire)
        self.steps[node] += 1
        sequence = self.steps[node]
        is_renumbered = sequence != step.sequence
        try:
            answer = self.ask(node, encode(replace(step, sequence=sequence)) if is_renumbered else wire)
        except RestartedError:
            self.steps[node] -= 1  # the run gives this number to the boot
            raise
        reply = decode_message(answer)
        if not isinstance(reply, Reply):
            self._in_doubt.add(node)
            return answer
        return encode(replace(reply, sequence=step.sequence)) if is_renumbered else answer

    def answer_without_restart(self, node: str, wire: bytes) -> bytes:
        """Do as `answer` does, but raise EmulationError if the program has restarted by itself."""
        try:
            answer = self.answer(node, wire)
        except RestartedError:
            answer = None
        # A restarted program answers a boot like any other, so only its instance gives it away.
        hello = self.gateway.registry.holders[node].hello
        if answer is not None and hello.instance == self._expected_instances[node]:
            return answer
        self._expected_instances.update(dict.fromkeys(hello.nodes, hello.instance))
        time_s = decode_as(Step, wire).time_s
        raise EmulationError(f"{node} restarted by itself, before it had answered its step at {time_s:g} s")

    def part(self) -> None:
        """Say bye while our programs still run, so that they can end in their own way."""
        for program in self._programs:
            if program.has_failed or not self._in_doubt.isdisjoint(program.nodes):
                self.gateway.forget(program.nodes)
        self.gateway.part()

    def _check(self) -> None:
        for check in self._other_checks:
            check()
        for program in self._programs:
            if program.has_failed:
                self._in_doubt.update(program.nodes)
                raise EmulationError(program.describe_failure())

    def _revive(self) -> None:
        """Start each of our programs that is in doubt again, and wait for any other to call."""
        for node in sorted(self._in_doubt):
            if node not in self._in_doubt:  # its program flies an earlier node too
                continue
            program = self.program_of(node)
            nodes = self._start_again(program) if program else self._await_return(node)
            for revived in nodes:
                self._in_doubt.discard(revived)
                self._expected_instances.pop(revived, None)

    def _start_again(self, program: Program) -> Sequence[str]:
        try:
            program.restart()
            self.gateway.await_nodes(self._how.wait_s)
        except EmulationError as error:
            name = describe_group(program.nodes)
            raise EmulationError(f"{name} is gone, and could not be started again: {error}") from None
        return program.nodes

    def _await_return(self, node: str) -> Sequence[str]:
        within_s = max(self.timeout_s, _LEAST_RETURN_S)
        if not self.gateway.hears_hello(node, within_s):
            raise EmulationError(
                f"{node} is gone: it has not called for {within_s:g} s since it failed (see --timeout)"
            )
        return self.hello_of(node).nodes


@contextmanager
def attached(groups: Sequence[Sequence[str]], how: Launch, allow_code: bool = False) -> Iterator[Attachment]:
    """Listen for the programs of these nodes. Start them with the command, or else say how to attach."""
    how.validate()
    nodes = [node for group in groups for node in group]
    with open_gateway(nodes, how.listen, how.keys, how.insecure) as gateway, ExitStack() as stack:
        programs: Sequence[Program] = ()
        if how.command:
            programs = stack.enter_context(started_programs(how, gateway))
        else:
            announce_commands(gateway, groups, how.wait_s, allow_code)
        attachment = Attachment(gateway, programs, how)
        yield attachment
        attachment.part()


class SharedAttachment(ExitStack):
    """Keeps the outside programs attached from one mission to the next, since a board may stop at a bye."""

    def __init__(self, how: Launch) -> None:
        super().__init__()
        how.validate()
        self.how = how
        self._attachment: Attachment | None = None

    def for_mission(self, mission: Mission) -> Attachment | None:
        """Return the attachment of the mission's outside nodes, or None if it has none."""
        if not self.how.external:
            return None
        groups = choose_groups(self.how.external, mission.network)
        nodes = [node for group in groups for node in group]
        if self._attachment is None or self._attachment.nodes != nodes:  # a pattern may match other names now
            self.close()
            self._attachment = None
            self._attachment = self.enter_context(attached(groups, self.how, mission.runs_user_code))
        return self._attachment
