"""Agents in this process, sound or with one flaw, and their trial without a transport."""

import sys
from contextlib import suppress
from types import ModuleType
from unittest.mock import patch

import msgpack
import zmq  # noqa: F401  (or restoring sys.modules would unload it)

from common.errors import ProtocolError
from common.protocol.codec import unpack_frame, with_crc
from common.protocol.config import FEATURES
from common.protocol.messages import Hello
from sim.analysis.conformance.agent_on_trial import AgentOnTrial
from sim.analysis.conformance.catalogue import ORDER
from sim.analysis.conformance.script import ConformanceScript
from sim.analysis.conformance.trial import judge
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet
from tests.support import ROOT

EXAMPLE, RELEASED = ROOT / "examples/outside_agent", ROOT / "tests/released/outside_agent"


def sources(folder, sound="", flawed=""):
    texts = {name: (folder / f"{name}.py").read_text() for name in ("power", "agent")}
    assert not sound or sum(text.count(sound) for text in texts.values()) == 1, sound
    return {name: text.replace(sound, flawed) if sound else text for name, text in texts.items()}


def example(folder=EXAMPLE, sound="", flawed=""):
    """The example's `Agent`, with `sound` replaced in its source. Its session is left out."""
    modules = {}
    for name, text in sources(folder, sound, flawed).items():
        with patch.dict(sys.modules, modules):
            modules[name] = ModuleType(name)
            exec(text, vars(modules[name]))
    agent, last = None, (None, b"")

    def ask(wire):
        nonlocal agent, last
        step = msgpack.unpackb(wire)
        event, sequence = step["event"], step["sequence"]
        if sequence != last[0]:
            try:
                agent = modules["agent"].Agent(event["config"]) if event["type"] == "boot" else agent
                reply = {"type": "reply", **agent.step(step["time_s"], event, step.get("sensors", {}))}
            except Exception as error:
                reply = {"type": "crash", "reason": repr(error)}
            last = sequence, msgpack.packb({**reply, "node": step["node"], "sequence": sequence})
        return last[1]

    return AgentOnTrial(Hello((1,), ("S0",), "a"), ask)


def ours(hears=None, says=None, features=FEATURES):
    """`hears` may alter each step and `says` each reply, as plain maps with their frames opened."""
    fleet = LocalFleet(core_factories(False))

    def ask(wire):
        return _altered(fleet.exchange("S0", _altered(wire, hears)).wire, says)

    return AgentOnTrial(Hello((1,), ("S0",), "a", keeps_state=True, features=features), ask)


def _altered(wire, alter):
    if alter is None:
        return wire
    message, opened = msgpack.unpackb(wire), []
    for holder in (message.get("event", {}), *message.get("actions", ())):
        with suppress(KeyError, ProtocolError):
            unpack_frame(holder["frame"])
            holder["frame"] = msgpack.unpackb(holder["frame"][:-4])
            opened.append(holder)
    alter(message)
    for holder in opened:
        holder["frame"] = with_crc(msgpack.packb(holder["frame"]))
    return msgpack.packb(message)


def findings(device, seed=0, numbers=ORDER):
    script = ConformanceScript(device, "S0")
    return [judge(script, number, seed) for number in numbers]


def failures(device, seed=0, numbers=ORDER):
    return {one.id: one.evidence for one in findings(device, seed, numbers) if one.verdict == "fail"}
