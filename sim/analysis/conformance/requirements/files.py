"""Requirements on tasks that carry a file."""

from msgspec.structs import replace

from common.limits import CHUNK_BYTES
from common.protocol.fragments import checksum, chunk_count, chunk_of
from common.protocol.messages import Capture
from common.protocol.packets import Custody, Data
from sim.analysis.conformance.script import NEXT, PREVIOUS, TASK, ConformanceScript
from sim.analysis.conformance.verdicts import only_if, require


def small_file(script: ConformanceScript) -> str:
    if not takes_files(script):
        script.wait(2.0)
        require(not script.said(Data), "it passed on a file that it had refused")
        return "it carries no files, and refused one"

    script.begin("with a file that does not have its sha256")
    script.serve()
    content = script.draw.random.randbytes(200)
    (chunk,) = _chunks(script, content)
    answer = script.answer_to(replace(chunk, payload=content[:-1] + bytes([content[-1] ^ 1])))
    require(answer.verdict == "missing", f"it answered {answer.verdict!r}, not 'missing'")
    require(answer.missing == (0,), f"it asked for the chunks {list(answer.missing)}, not [0]")
    script.wait(1.0)
    require(not script.said(Data), "it passed the file on")
    script.case = "with a sound copy after a damaged one"
    script.hand(chunk)
    _require_burst(script, content)
    return "it took a file only with the right sha256, and passed its bytes on"


def chunks(script: ConformanceScript) -> str:
    only_if(takes_files(script), "it carries no files")
    script.begin("with a chunk lost on the way in")
    script.serve()
    script.next_hop_listens = False
    content = script.draw.random.randbytes(2 * CHUNK_BYTES + script.draw.random.randint(1, 200))
    first, middle, last = _chunks(script, content)
    require(not script.answers(PREVIOUS, first, Custody), "it answered a chunk that has `more`")
    answer = script.answer_to(last)
    is_right = (answer.verdict, answer.missing) == ("missing", (1,))
    require(is_right, f"it answered {answer.verdict!r} with {list(answer.missing)}, not 'missing' with [1]")
    script.hand(replace(middle, more=False))
    _require_burst(script, content)

    script.case, before = "with its next hop silent", len(script.outputs)
    script.hand(last)
    again = script.expect(Data, before).message
    require((again.chunk, again.more) == (2, False), f"it repeated chunk {again.chunk}, not the last alone")
    script.finish_sending()

    script.case, before = "asked for chunk 0 again", len(script.outputs)
    script.tell(NEXT, Custody(TASK, "raw", 1, "missing", (0,)))
    again = script.expect(Data, before).message
    require(
        (again.chunk, again.payload) == (0, first.payload), f"it sent chunk {again.chunk}, or other bytes"
    )

    script.begin("as the source of a file")
    content = script.draw.random.randbytes(CHUNK_BYTES + script.draw.random.randint(1, 200))
    for index in range(chunk_count(content)):
        script.give(Capture(TASK, chunk_of(content, index)))
    task = replace(script.task(bits=8.0 * len(content)), reduction=1.0, processor="compress")
    script.originate(task, script.route())
    _require_burst(script, content)
    return "it asked for a lost chunk, sent one again when asked, and sent a file of its own"


def takes_files(script: ConformanceScript) -> bool:
    script.begin("with a small file")
    script.serve()
    content = script.draw.random.randbytes(200)
    verdict = script.answer_to(_chunks(script, content)[0]).verdict
    if verdict != "refused":
        require(verdict == "taken", f"it answered {verdict!r} to a whole and sound file")
        _require_burst(script, content)
    return verdict == "taken"


def _chunks(script: ConformanceScript, content: bytes) -> list[Data]:
    count = chunk_count(content)
    data = script.data(bits=8.0 * len(content), chunks=count, sha256=checksum(content))
    data = replace(data, task=replace(data.task, processor="compress"))
    return [replace(data, chunk=n, payload=chunk_of(content, n), more=n < count - 1) for n in range(count)]


def _require_burst(script: ConformanceScript, content: bytes) -> None:
    script.expect(Data)
    script.wait(10.0, until=lambda: not script.said(Data)[-1].message.more)
    script.finish_sending()
    frames, count = [frame.message for frame in script.said(Data)], chunk_count(content)
    require(frames[0].payload, "it sent the data without its file")
    require(len(frames) == count, f"it sent a burst of {len(frames)} chunks, and the file has {count}")
    require([frame.more for frame in frames] == [True] * (count - 1) + [False], "it set `more` wrongly")
    require({frame.chunk for frame in frames} == set(range(count)), "it numbered its chunks wrongly")
    for frame in frames:
        require(frame.payload == chunk_of(content, frame.chunk), f"chunk {frame.chunk} has the wrong bytes")
        described = frame.chunks, frame.bits, frame.sha256
        is_right = described == (count, 8 * len(content), checksum(content))
        require(is_right, f"chunk {frame.chunk} has the wrong chunks, bits or sha256")
