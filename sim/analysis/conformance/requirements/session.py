"""Requirements on the session and its transports."""

import msgpack

from common.errors import EmulationError
from common.protocol.codec import encode, pack_frame
from common.protocol.messages import HELLO_EVERY_S, Bye, Receive, Refuse, Step, Wake, Welcome
from common.protocol.packets import PLANNER
from common.transport.kiss import enframe
from sim.analysis.conformance.requirements.encoding import routine
from sim.analysis.conformance.requirements.plans import require_route
from sim.analysis.conformance.requirements.resets import require_state_kept
from sim.analysis.conformance.script import NEXT, OTHER, ConformanceScript
from sim.analysis.conformance.verdicts import NotApplicableError, only_if, require
from sim.runtime.outside.listeners import SerialListener

# Room for a coarse timer and a busy machine.
_HELLO_WITHIN_S = 3 * HELLO_EVERY_S
# The sequence of a step that is not to be answered. Its bytes, C0 DB, both need KISS's escapes.
_STRAY = 0xC0DB


def handshake(script: ConformanceScript) -> str:
    hello = script.agent.hello
    declared = list(hello.features[:8])
    if hello.keeps_state:
        declared.append("keeps_state")
    versions = ", ".join(map(str, hello.versions[:8]))
    return (
        f"hello from {script.node}, offering version {versions}, declaring {', '.join(declared) or 'nothing'}"
    )


def boot(script: ConformanceScript) -> str:
    script.begin("given a step before its boot")
    _send(script, encode(Step(script.node, _STRAY, 0.0, Wake())))
    script.switch_on()
    unasked = script.attachment.gateway.last_unasked
    require(not (unasked and unasked.sequence == _STRAY), "it answered that step")
    script.case = ""
    script.give(Wake())
    return "it ignored a step before its boot, then answered a boot and a wake"


def idle_hello(script: ConformanceScript) -> str:
    script.begin()
    script.serve()
    # One long pause may be the machine's doing.
    pauses = (_hears_hello(script, _HELLO_WITHIN_S) for _ in range(3))
    heard = [next(pauses), next(pauses)]
    is_regular = all(heard) or (any(heard) and next(pauses) and _hears_hello(script, _HELLO_WITHIN_S))
    require(is_regular, f"it went {_HELLO_WITHIN_S:g} s without a hello, so it could not reconnect")
    require_route(script, NEXT, "after another welcome")
    return "it said the same hello again when idle, and a welcome changed nothing"


def repeated_step(script: ConformanceScript) -> str:
    script.agent.twice = True
    routine(script, "with every step sent twice")
    return "each step got the same reply twice, and took effect once"


def malformed_messages(script: ConformanceScript) -> str:
    script.begin()
    script.serve()
    step = encode(Step(script.node, _STRAY, script.now_s, Wake()))
    fields = msgpack.unpackb(step)
    messages = [b"", b"\xc1", b"\x93\x01", encode(7), encode({"type": "teleport"}), encode({"type": "step"})]
    messages += [encode({}), step[:-3], *(encode(_without(fields, key)) for key in ("event", "time_s"))]
    for message in messages:
        _send(script, message)
    require_route(script, NEXT, "after malformed messages")
    unasked = script.attachment.gateway.last_unasked
    require(not (unasked and unasked.sequence == _STRAY), "it answered a malformed step")
    return f"it dropped {len(messages)} bad messages, and kept its plan"


def transport(script: ConformanceScript) -> str:
    peer = script.attachment.gateway.peer_of(script.node)
    if not isinstance(peer.listener, SerialListener):
        # ZeroMQ begins the ids that it makes up with a zero, and keeps that byte for them.
        require(peer.address[:1] == b"\0", f"its socket has the routing id {peer.address!r}")
        return "its socket has no routing id"
    script.begin()
    script.serve()
    plan = Receive(PLANNER, pack_frame(script.plan(script.route(via=OTHER))))
    frame = enframe(encode(Step(script.node, _STRAY, script.now_s, plan, script.sensors(script.node))))
    damaged = {
        "a wrong CRC": frame.replace(b"previous", b"previouz"),
        "another command byte": frame[:1] + b"\x01" + frame[2:],
        "a broken escape": frame.replace(b"previous", b"\xdbprevious"),
        "no end": frame[: len(frame) // 2],
    }
    peer.listener.send_noise(b"\xc0\xc0noise\xdb" + b"".join(damaged.values()))
    require_route(script, NEXT, "after a newer plan in damaged KISS frames")
    # So that its own reply needs both escapes.
    node = script.nodes.ensure_booted(script.node)
    node.sequence += (_STRAY - 1 - node.sequence) % 2**16 + 2**16
    script.begin("with bytes that need escapes")
    script.switch_on()
    return f"it dropped KISS frames with {', '.join(damaged)}, and escaped its own"


def restart(script: ConformanceScript) -> str:
    first = script.agent.hello

    def kill() -> None:
        _start_again(script)
        require(
            script.agent.hello.instance != first.instance, "its hello has the same instance after a restart"
        )

    _require_own_program(script)
    if first.keeps_state:
        require_state_kept(script, kill, "killed and started again")
        return "killed and started again, it had a new instance, and its plan and custody"
    kill()
    script.begin("killed and started again")
    script.serve()
    return "killed and started again, it had a new instance, and took a boot in the middle of the count"


def bye(script: ConformanceScript) -> str:
    gateway, timeout_s = script.attachment.gateway, script.attachment.timeout_s
    _allow_exit(script)
    if script.agent.has_crashed and not _hears_hello(script, _HELLO_WITHIN_S):
        only_if(script.program, "it has stopped at its crash")
        _start_again(script)
        _allow_exit(script)
    peer = gateway.peer_of(script.node)
    for _ in range(4):
        peer.send(encode(Bye()))
        if gateway.serve(timeout_s / 4, until=lambda: peer in gateway.parted):
            break
    require(peer in gateway.parted, f"it did not say bye back within {timeout_s:g} s")
    return "it said bye back"


def refusal(script: ConformanceScript) -> str:
    only_if(script.program, "only an agent that a command starts can be refused and still be tested")
    try:
        _start_again(script)
    except EmulationError:
        raise NotApplicableError("its command did not start it again") from None
    _allow_exit(script)
    _send(script, encode(Welcome(1)))
    _send(script, encode(Refuse("this is a test of what it does when refused")))
    # One hello may have crossed the refusal.
    calls = _hears_hello(script, 1.5 * HELLO_EVERY_S) and _hears_hello(script, _HELLO_WITHIN_S)
    script.attachment.gateway.forget([script.node])
    require(not calls, "it went on calling after a refusal")
    return "it stopped calling when refused"


def _send(script: ConformanceScript, message: bytes) -> None:
    script.agent.exchanged.append((">", message))
    script.attachment.gateway.peer_of(script.node).send(message)


def _hears_hello(script: ConformanceScript, within_s: float) -> bool:
    gateway = script.attachment.gateway
    session = gateway.registry.holders[script.node]
    heard = gateway.hears_hello(script.node, within_s)
    require(gateway.registry.holders[script.node] is session, "its next hello differed from its first")
    return heard


def _allow_exit(script: ConformanceScript) -> None:
    if script.program:
        script.program.allow_exit()


def _require_own_program(script: ConformanceScript) -> None:
    program = script.program
    only_if(program and program.is_running, "no command of ours is running it, to be killed")


def _start_again(script: ConformanceScript) -> None:
    assert script.program
    script.program.restart()
    script.agent.hello, script.agent.has_crashed = script.attachment.hello_of(script.node), False


def _without(fields: dict[str, object], key: str) -> dict[str, object]:
    return {name: value for name, value in fields.items() if name != key}
