"""`sat2c flatsat` with real processes and sockets, all on loopback."""

import re
import shutil
import signal
from random import Random

from tests.sim.runtime.flatsat.bench import FlatSat, blinking, has_ended
from tests.support import chain

GATED = """
import lzma, os, time

def compress(content):
    if content == b"bad":
        raise ValueError("too dark")
    open("working", "w").close()
    while not os.path.exists("gate"):
        time.sleep(0.01)
    return lzma.compress(content)
"""


def test_files_come_once_over_a_link_that_sets_while_each_program_is_killed(tmp_path):
    """Each kill follows an acknowledgement. `python -m benchmarks flatsat` has the trial at full size."""
    scenario = blinking(0.8, 0.2, 60, 20e6, routing="contact", policy="always-cloud")
    draw = Random(0)
    with FlatSat(tmp_path, scenario | {"planner": {"objective": "latency"}}) as flatsat:
        for number in range(6):
            flatsat.put(f"S{number % 3}", f"{number}.bin", draw.randbytes(50_000))
        flatsat.start()
        for node in ("S1", "S2", "GS"):
            flatsat.wait_for(lambda node=node: re.search(f"{node} .* stored its", flatsat.printed()))
            assert flatsat.kill(node)
        assert flatsat.kill("S0") and flatsat.kill("planner")
        flatsat.wait_for(
            lambda: flatsat.collect() and flatsat.is_idle() and flatsat.printed().count("died") == 5
        )
    assert flatsat.collect() and flatsat.arrived == flatsat.sent and "Traceback" not in flatsat.printed()


def test_no_process_outlives_a_signal_and_the_next_start_finishes_the_work(tmp_path):
    (tmp_path / "gated.py").write_text(GATED)
    scenario = chain(900, policy="always-cloud", traffic={"processor": "gated:compress"})
    with FlatSat(tmp_path, scenario) as flatsat:
        flatsat.put("S0", "night", b"bad")
        flatsat.put("S0", "scène 1.tif", b"pixels" * 1000)
        del flatsat.sent[b"bad"]
        flatsat.start("--allow-code")
        flatsat.wait_for(lambda: (tmp_path / "working").exists() and "too dark" in flatsat.printed())
        processes = flatsat.processes()
        assert len(processes) == 4  # the satellite, the planner, the station and its worker
        processes[0].send_signal(signal.SIGSTOP)
        flatsat.process.kill()
        flatsat.wait_for(lambda: all(map(has_ended, processes)), 10)

        (tmp_path / "gate").touch()
        flatsat.start("--allow-code")
        (product,) = flatsat.wait_for(lambda: list((flatsat.dir / "archive").iterdir()))
        assert re.fullmatch("S0-[0-9a-f]{12}-scène_1.tif.bin", product.name) and flatsat.collect()
        processes = flatsat.processes()
        flatsat.process.send_signal(signal.SIGINT)
        assert flatsat.process.wait(30) == 130 and all(map(has_ended, processes))
    assert [path.read_bytes() for path in (flatsat.dir / "GS" / "failed").iterdir()] == [b"bad"]


def test_a_satellite_that_is_started_by_hand_elsewhere_relays_at_its_links_rate(tmp_path):
    """The nodes have keys, the planner is reached over the radios, and no plan fits in one frame."""
    scenario = chain(
        2000, 900, policy="always-cloud", planner={"reach": "contacts"}, agent={"ack_timeout_s": 2}
    )
    scenario["network"]["links"][1]["rate_bps"] = 400e3
    with FlatSat(tmp_path, scenario) as flatsat:
        flatsat.start("--external", "S1@127.0.0.2", "--keys", "keys", "--max-frame-bytes", 128)
        flatsat.wait_to_print("start S1 on 127.0.0.2 with: sat2c-agent --config=flat/S1/config.json --key=")
        (tmp_path / "board" / "inbox" / "folder").mkdir(parents=True)
        shutil.copy(flatsat.dir / "S1" / "config.json", tmp_path / "board")
        agent = flatsat.run("flight.cli", "--config", "board/config.json", "--key", "keys/S1.key")
        content = Random(0).randbytes(25_000)
        flatsat.sent[content] += 1
        with (flatsat.dir / "S0" / "inbox" / "written slowly").open("wb", buffering=0) as file:
            file.write(content[:100])
            flatsat.wait_to_print("inbox/folder stays in the inbox: it is not a regular file")
            flatsat.wait_for(lambda: flatsat.printed().count("running") == 4)
            file.write(content[100:])
        flatsat.wait_for(lambda: flatsat.collect() and "delivered" in flatsat.printed())
        agent.terminate()
        assert agent.wait(30) == 143 and flatsat.arrived == flatsat.sent

    def time_s(words):
        return float(re.search(rf"([\d.]+) s .*{words}", flatsat.printed())[1])

    assert time_s("stored its raw data, from S1") - time_s("routed over S0 > S1 > GS") > 0.48
