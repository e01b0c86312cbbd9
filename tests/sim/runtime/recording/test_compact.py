import json
import lzma
import tracemalloc
from base64 import b64encode
from pathlib import Path
from random import Random

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import Writer

import sim
from common import InputError
from common.protocol.codec import with_crc
from sim.interface.report.run import recorded_run
from sim.runtime.recording import recorder
from sim.runtime.recording.pieces import Cutter, Joiner
from sim.runtime.recording.reader import Recording
from tests.support import chain, sat2c

CONTENT = Random(0).randbytes(500_000)


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "image.raw").write_bytes(CONTENT)
    return chain(*[900] * 5, task={"file": str(tmp_path / "image.raw"), "deadline_s": 500})


@pytest.mark.parametrize("policy", ["always-cloud", "always-edge"])
def test_both_formats_read_the_same_and_one_stores_bytes_once(tmp_path, scenario, policy, monkeypatch):
    monkeypatch.setattr(recorder, "_COMPACT_PRODUCT_BYTES", 1000)
    for name in ("plain", "compact"):
        path = tmp_path / f"{name}.mcap"
        result = sim.run(scenario, mode="inproc", policy=policy, record=path, compact=name == "compact")
    (tmp_path / "image.raw").unlink()
    plain, compact = Recording(tmp_path / "plain.mcap"), Recording(path)
    assert (plain.format, compact.format) == (1, 2)
    assert list(compact.exchanges()) == list(plain.exchanges())
    assert compact.scenario().files.contents == plain.scenario().files.contents
    # Noise does not compress, so a product that travels is as large again.
    assert compact.products == (plain.products if policy == "always-edge" else {})
    assert path.stat().st_size < len(CONTENT) * (1.2 + len(compact.products))
    assert sim.replay(path).agrees and recorded_run(str(path), False).result == result


def test_the_first_recording_of_format_2_still_opens():
    """Never write this file again."""
    recording, content = Recording(Path(__file__).with_name("format2.mcap")), bytes(range(256)) * 300
    assert recording.scenario().files.contents == {"ramp.raw": content}
    assert lzma.decompress(recording.products["T0"]) == content
    assert sum(content[:32_768] in exchange.reply for exchange in recording.exchanges()) == 4
    assert recording.result().summary.delivered == 1


def test_a_compact_recording_cut_anywhere_replays_as_far_as_it_goes(tmp_path):
    (tmp_path / "image.raw").write_bytes(CONTENT[:40_000])
    scenario = chain(900, 900, task={"file": str(tmp_path / "image.raw"), "deadline_s": 500})
    path, steps = tmp_path / "run.mcap", []
    sim.run(scenario, mode="inproc", policy="always-edge", record=path, compact=True)
    whole = path.read_bytes()
    for size in range(8, len(whole), len(whole) // 20):
        path.write_bytes(whole[:size])
        try:
            replay = sim.replay(path)
        except InputError as error:
            assert "cut before the end of its scenario" in str(error) and not steps
        else:
            assert replay.agrees
            steps.append(replay.steps)
    assert len(set(steps)) > 1


@pytest.mark.parametrize("cut", [{"at": 0, "piece": 0}, {"at": -1, "piece": 0}, {"at": 0}])
def test_a_reference_to_nothing_is_damage(tmp_path, cut):
    writer = Writer(str(tmp_path / "run.mcap"))
    writer.start()
    writer.add_metadata("sat2c", {"format": "2", "protocol": "1"})
    writer.add_attachment(0, 0, "files/image", "application/json", json.dumps({"cuts": [cut]}).encode())
    writer.finish()
    with pytest.raises(InputError, match=r"run\.mcap: the recording is damaged: files/image"):
        Recording(tmp_path / "run.mcap")


_BYTES = st.binary(max_size=20) | st.sampled_from([bytes(300), bytes(600), CONTENT[:300], CONTENT[:32_768]])
_DOCUMENTS = st.recursive(
    _BYTES,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.text(max_size=3), inner, max_size=3)
        | inner.map(lambda packet: with_crc(msgpack.packb(packet)))
    ),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(_DOCUMENTS, st.integers(0, 3))
def test_any_message_comes_back_whole_whatever_its_fields_are_called(document, lost_bytes):
    joiner = Joiner()
    wire = msgpack.packb(document)[lost_bytes:]
    packed = Cutter(joiner.add).pack_message(wire)
    assert joiner.join(packed) == wire
    assert lost_bytes or CONTENT[:32_768] not in packed.rest


def test_only_a_large_plain_recording_of_files_suggests_it(tmp_path, scenario, monkeypatch, capsys):
    monkeypatch.setattr(recorder, "_LARGE_BYTES", 1000)
    for own, compact, suggests in [(scenario, False, True), (scenario, True, False), ("chain", False, False)]:
        sim.run(own, mode="inproc", record=tmp_path / "run.mcap", compact=compact)
        assert ("--compact" in capsys.readouterr().err) == suggests


def test_the_flag_needs_a_recording(tmp_path):
    with pytest.raises(InputError, match="--compact needs --record"):
        sim.run("chain", compact=True)
    assert not sat2c(
        "run", "chain", "--mode=inproc", "--compact", "--record", tmp_path / "run.mcap"
    ).returncode
    with (tmp_path / "run.mcap").open("rb") as file:
        assert next(make_reader(file).iter_metadata()).metadata["format"] == "2"


@pytest.mark.parametrize(
    ("name", "count", "limit"), [("files/a", 8193, 256), ("products/a", 16_385, 512), ("/wire", 1025, 32)]
)
def test_cuts_past_a_limit_are_refused_before_they_are_joined(tmp_path, name, count, limit):
    writer = Writer(str(tmp_path / "run.mcap"), chunk_size=1)
    writer.start()
    writer.add_metadata("sat2c", {"format": "2", "protocol": "1"})
    piece = {"data": b64encode(bytes(32_768)).decode()}
    writer.add_message(writer.register_channel("/pieces", "json", 0), 0, json.dumps(piece).encode(), 0)
    packed = {"cuts": [{"at": 0, "piece": 0}] * count}
    if name == "/wire":
        exchange = {"time_s": 0, "node": "S0", "step": packed, "reply": {}}
        writer.add_message(writer.register_channel(name, "json", 0), 0, json.dumps(exchange).encode(), 0)
    else:
        writer.add_attachment(0, 0, name, "application/json", json.dumps(packed).encode())
    writer.finish()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"damaged: .*{name}: .* limit of {limit} MiB"):
            Recording(tmp_path / "run.mcap")
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()


def test_equal_files_share_their_bytes_and_different_ones_have_a_limit_together(monkeypatch):
    monkeypatch.setattr("sim.runtime.recording.pieces.MAX_PRODUCT_BYTES", 0)
    joiner = Joiner()
    cutter = Cutter(joiner.add)
    first = joiner.join_file(cutter.pack_file(bytes(5 * 32_768)), 10**6)
    assert joiner.join_file(cutter.pack_file(first), 10**6) is first
    with pytest.raises(ValueError, match="8 times their pieces"):
        joiner.join_file(cutter.pack_file(bytes(4 * 32_768)), 10**6)
