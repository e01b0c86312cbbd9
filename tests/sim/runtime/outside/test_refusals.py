"""Who is turned away, with what message, and that the run goes on."""

import random
import shlex
import stat
from types import SimpleNamespace

import pytest
import zmq

from common.errors import InputError
from common.protocol.codec import decode_message, encode
from common.protocol.messages import Boot, Bye, Hello, Refuse, Reply, Step, Wake, Welcome
from common.transport.endpoints import parse_endpoint
from common.transport.keys import NodeKey, read_key_file
from sim.engine.configs import agent_config
from sim.model.mission.opening import open_mission
from sim.runtime.outside import gateway as gateways
from sim.runtime.outside.attach import attach_commands, choose_groups
from sim.runtime.outside.gateway import open_gateway
from sim.runtime.outside.keyring import Keyring, make_keys
from sim.runtime.outside.listeners import is_local
from tests.sim.runtime.outside.bench import AGENT, all_emulated, noisy_cable, run_with
from tests.support import sat2c


@pytest.fixture
def dial():
    context, sockets = zmq.Context(), []

    def connect(endpoint):
        sockets.append(context.socket(zmq.DEALER))
        sockets[-1].linger, sockets[-1].rcvtimeo = 0, 10_000
        sockets[-1].connect(str(endpoint))
        return sockets[-1]

    yield connect
    context.destroy()


def test_intruders_are_told_why_and_the_run_goes_on(programs, tmp_path, capsys, monkeypatch):
    keys = tmp_path / "keys"
    make_keys(keys, [["S0"], ["S1"]])
    listed = (keys / "allowed.toml").read_text()
    make_keys(keys, [["S2"]])
    (keys / "allowed.toml").write_text(listed)
    make_keys(tmp_path / "other", [["S1"]])
    intruders = {
        "refused this key: it is not on its list": ("S1", "--key", keys / "S2.key"),
        "refused S1: its key is not for S1": ("S1", "--key", keys / "S0.key"),
        "refused S0: S0 is already attached": ("S0", "--key", keys / "S0.key"),
        "a key from a folder other than its --keys": ("S1", "--key", tmp_path / "other" / "S1.key"),
        "it needs a --key": ("S1",),
    }
    said, await_nodes = {}, gateways.Gateway.await_nodes

    def while_the_run_waits(gateway, wait_s):
        agent = [*AGENT, "--connect", gateway.listeners[0].endpoint, "--id"]
        programs.start(*agent, "S0", "--key", keys / "S0.key")
        assert gateway.serve(20, until=lambda: "S0" in gateway.registry.holders)
        started = {reason: programs.start(*agent, *words) for reason, words in intruders.items()}
        assert gateway.serve(20, until=lambda: all(process.poll() == 3 for process in started.values()))
        said.update((reason, process.stderr.read()) for reason, process in started.items())
        programs.start(*agent, "S1", "--key", keys / "S1.key")
        await_nodes(gateway, wait_s)

    monkeypatch.setattr(gateways.Gateway, "await_nodes", while_the_run_waits)
    assert run_with(lambda _: None, ("S0", "S1"), "chain", keys=keys).digest == all_emulated("chain").digest
    assert [reason for reason in intruders if reason not in said[reason]] == []
    log = capsys.readouterr().err
    assert all(cause in log for cause in ("is not on the list", "its key is not for S1", "already attached"))


def test_wrong_versions_names_and_bytes_do_not_stop_the_run(programs, dial, capsys):
    hellos = {
        "speaks protocol version 1, and was offered 2, 3": Hello((2, 3), ("S0",), "a"),
        "S1 is not among this run's outside nodes": Hello((1,), ("S0", "S1"), "b"),
        "planner is not among this run's outside nodes": Hello((1,), ("planner",), "c"),
        "names no node": Hello((1,), (), "d"),
    }
    sockets, draw = {}, random.Random(0)

    def attach(endpoint):
        for reason, hello in hellos.items():
            sockets[reason] = dial(endpoint)
            sockets[reason].send(encode(hello))
        babbler = sockets["babbler"] = dial(endpoint)
        for wire in (
            *(draw.randbytes(size) for size in range(20)),
            encode(Reply("S0", 1)),
            encode(Welcome(1)),
        ):
            babbler.send(wire)
        programs.start(*AGENT, "--id", "S0", "--connect", endpoint)

    assert run_with(attach, ("S0",), "chain").digest == all_emulated("chain").digest
    for reason in hellos:
        refusal = decode_message(sockets[reason].recv())
        assert isinstance(refusal, Refuse) and reason in refusal.reason
    assert "count=22" in capsys.readouterr().err


def test_a_new_agent_ignores_a_step_that_was_meant_for_its_previous_life(programs):
    with open_gateway(["S0"], [], None, False) as gateway:
        programs.start(*AGENT, "--id", "S0", "--connect", gateway.listeners[0].endpoint)
        gateway.await_nodes(20)
        gateway.peer_of("S0").send(encode(Step("S0", 9, 0.0, Wake())))
        boot = Boot("agent", agent_config(open_mission("chain", {}), "S0"), reset=True)
        assert decode_message(gateway.exchange("S0", encode(Step("S0", 9, 0.0, boot)), 10)).sequence == 9


def test_one_agent_cannot_answer_for_another(dial):
    with open_gateway(["S0", "S1"], [], None, False) as gateway:
        honest, liar = (dial(gateway.listeners[0].endpoint) for _ in range(2))
        honest.send(encode(Hello((7, 1), ("S0",), "a")))
        liar.send(encode(Hello((1,), ("S1",), "b")))
        gateway.await_nodes(10)
        assert decode_message(honest.recv()) == Welcome(1)
        liar.send(encode(Reply("S0", 1, wake_at_s=6.0)))
        answers = [encode(Reply("S0", 1)), encode(Reply("S0", 0, wake_at_s=5.0))]
        gateway.check = lambda: gateway.dropped.count and answers and honest.send(answers.pop())
        step = encode(Step("S0", 1, 0.0, Boot("agent", {})))
        assert decode_message(gateway.exchange("S0", step, 10)) == Reply("S0", 1)
        for socket in (honest, liar):
            socket.send(encode(Bye()))


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"external": ("S9",)}, "no satellite matches 'S9'"),
        ({"external": ("s1",)}, "did you mean 'S1'"),
        ({"external": ("GS",)}, "GS is a station"),
        ({"external": ("",)}, "names no node"),
        ({"listen": ("tcp://127.0.0.1",)}, "is not of the form"),
        ({"listen": ("serial://no-such-device",)}, "cannot open it as a serial line: No such file"),
        ({"listen": ("ipc://" + "x" * 300,)}, "cannot listen on"),
        ({"external": (), "listen": ("tcp://127.0.0.1:0",)}, "need --external"),
        ({"speed": 2.0}, "--speed needs --mode realtime"),
        ({"mode": "realtime", "speed": float("nan")}, "--speed must be"),
        ({"wait_s": -1.0}, "--wait must be"),
    ],
)
def test_bad_flags(how, message):
    with pytest.raises(InputError, match=message):
        run_with(None, scenario="chain", **{"external": ("S0",)} | how)


def test_listening_beyond_loopback_needs_keys_or_consent(tmp_path, monkeypatch):
    class BoundError(Exception):
        pass

    def bind(*_):  # so that nothing here really listens beyond loopback
        raise BoundError

    monkeypatch.setattr(gateways, "open_listener", bind)
    make_keys(tmp_path, [["S0"]])
    for host in ("*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example"):
        with pytest.raises(InputError, match=r"needs --keys DIR .* or --insecure"):
            run_with(None, ("S0",), "chain", listen=(f"tcp://{host}:0",))
    for consent in ({"insecure": True}, {"keys": tmp_path}):
        with pytest.raises(BoundError):
            run_with(None, ("S0",), "chain", listen=("tcp://*:0",), **consent)
    with pytest.raises(InputError, match="lists no key for S1"):
        run_with(None, ("S0..S1",), "chain", keys=tmp_path)
    assert all(is_local(parse_endpoint(f"tcp://{host}:1")) for host in ("localhost", "127.0.0.2", "[::1]"))


def test_listening_deletes_no_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="a file is there"):
        run_with(None, ("S0",), "chain", listen=(f"ipc://{tmp_path / 'notes'}",))
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_serial_line_cannot_take_a_node_that_has_a_key(programs, tmp_path):
    make_keys(tmp_path, [["S0"]])
    with noisy_cable(0) as ((near, far), _), open_gateway(["S0", "S1"], [near], tmp_path, False) as gateway:
        agent = programs.start(*AGENT, "--id", "S0", "--connect", far)
        assert gateway.serve(20, until=lambda: agent.poll() == 3)
    assert "S0 has a key, so it cannot attach without one" in agent.stderr.read()


def test_names_stay_text_in_a_printed_command():
    satellites = ["ISS (ZARYA)", "a;b $(c)", "x[1]", "x1", "S1", "S10", "S11", "S12"]
    groups = choose_groups(
        [*satellites[:3], "S1?", "S10"], SimpleNamespace(satellites=satellites, stations=[])
    )
    with open_gateway(satellites, [], None, False) as gateway:
        ids = [shlex.split(command)[2] for command in attach_commands(gateway, groups, False)]
    assert ids == [*satellites[:3], "S10..S12"]


def test_keys_are_private_and_never_overwritten(tmp_path):
    keys = tmp_path / "keys"
    assert sat2c("keys", keys, "harness", "../up", "S1..S3").returncode == 0
    files = {path: path.read_bytes() for path in keys.iterdir()}
    assert {path.name for path in files} == {
        "allowed.toml",
        "harness.key",
        "harness.2.key",
        "_up.key",
        "S1-S3.key",
    }
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}
    for groups, message in (
        ([["S4"], ["S2"]], "S2 would have two keys"),
        ([["S5", "planner"]], "of its own"),
    ):
        with pytest.raises(InputError, match=message):
            make_keys(keys, groups)
    assert {path: path.read_bytes() for path in keys.iterdir()} == files
    key = read_key_file(keys / "S1-S3.key", NodeKey, "a key")
    assert Keyring(keys).nodes_of[key.public_key] == {"S1", "S2", "S3"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "key format 2"),
        ('secret_key = "', 'secret_key = "0', "secret_key"),
        ("harness_public_key", "server", "unknown field"),
        ("=", "", "line 1"),
    ],
)
def test_a_damaged_key_is_refused_by_name(tmp_path, old, new, message):
    make_keys(tmp_path, [["S0"]])
    path = tmp_path / "S0.key"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"S0.key: .*{message}"):
        read_key_file(path, NodeKey, "a node's key")
