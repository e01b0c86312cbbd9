"""Requirements on `fragments`, for an agent whose hello names them."""

from msgspec.structs import replace

from common.limits import CHUNK_BYTES
from common.protocol.fragments import checksum
from common.protocol.messages import Retune
from common.protocol.packets import PLANNER, Custody, Data, Grant, Offer
from common.protocol.ranges import Ranges, overlap, size_bits, union, whole
from sim.analysis.conformance.requirements.declared import begin
from sim.analysis.conformance.script import NEXT, OTHER, OTHER_TASK, PREVIOUS, TASK, ConformanceScript
from sim.analysis.conformance.verdicts import require

_FEATURE = "fragments"
# A part that takes many seconds, which no sender would risk sending twice.
_LONG_BITS = 8e9


def receiving(script: ConformanceScript) -> str:
    begin(script, _FEATURE, "", keep_late=True)
    script.serve()
    eighth = script.draw.bits()
    data = script.data(bits=8 * eighth)

    def piece(first: int, last: int, more: bool = False) -> Data:
        return replace(data, fragment=(first * eighth, (last - first) * eighth), more=more)

    def eighths(*ranges: tuple[int, int]) -> Ranges:
        return tuple((first * eighth, last * eighth) for first, last in ranges)

    require(
        not script.answers(PREVIOUS, piece(0, 1, more=True), Custody), "it answered a frame that has `more`"
    )
    _require_partial(script, piece(4, 5), eighths((0, 1), (4, 5)))
    script.case = "with a burst that is cut"
    _require_partial(script, piece(1, 4, more=True), eighths((0, 2), (4, 5)), cut_bits=eighth)
    script.case = "with fragments that overlap"
    _require_partial(script, piece(1, 6), eighths((0, 6)))
    script.hand(piece(6, 8))
    passed = _take_all(script, 0)
    require(passed == data.bits, f"it passed on {passed:.0f} bits of {data.bits:.0f}")
    script.case, before = "with a repeat of a fragment that has gone on", len(script.outputs)
    script.hand(piece(2, 3))
    require(not _take_all(script, before), "it passed it on again")

    begin(script, _FEATURE, "with room for a quarter of the part", keep_late=True, storage_bits=2 * eighth)
    script.serve()
    data = script.data(bits=8 * eighth)
    held_bits = size_bits(script.answer_to(piece(0, 8)).held)
    require(0 < held_bits <= 2 * eighth, f"it took {held_bits:.0f} bits, with room for {2 * eighth:.0f}")

    begin(script, _FEATURE, "with the sender's link gone", keep_late=True)
    script.serve()
    data = script.data(bits=8 * eighth)
    del script.links[PREVIOUS]
    script.tell(PREVIOUS, piece(0, 8), eighth)
    copies = [one.message for one in script.said(Custody) if one.to == PLANNER]
    is_copied = any((copy.sender, copy.held) == (PREVIOUS, eighths((0, 1))) for copy in copies)
    require(is_copied, "it did not send the planner its answer, with `sender`")
    return "it took each bit once and as far as it had room, and said what it held"


def granting(script: ConformanceScript) -> str:
    bits = script.draw.bits()
    begin(script, _FEATURE, "", keep_late=True, share_relays=True, storage_bits=4 * bits)
    script.install(script.plan_for_both(script.route(), script.route(via=OTHER)))
    data = script.data(bits=8 * bits, fragment=(0.0, bits))
    script.answer_to(data)
    grant = _require_grant(script, PREVIOUS, Offer(TASK, "raw", 0, 2 * bits, 5.0), 2 * bits)
    require(grant.held == ((0, bits),), f"its grant gave {grant.held} as held")
    script.case, rival = "with room kept for another sender", Offer(OTHER_TASK, "raw", 0, 8 * bits, 1.0)
    _require_grant(script, OTHER, rival, bits)
    script.wait(5.1)
    script.case = "once the time of that had run out"
    _require_grant(script, OTHER, rival, 3 * bits)

    begin(script, _FEATURE, "being full", keep_late=True, storage_bits=bits)
    script.serve()
    script.answer_to(script.data(bits=8 * bits, fragment=(0.0, bits)))
    _require_grant(script, PREVIOUS, Offer(TASK, "raw", 0, bits, 5.0), 0.0)
    before = len(script.outputs)
    _take_all(script, 0)
    is_told = any(one.to == PREVIOUS and one.message.room_bits for one in script.said(Grant, before))
    require(is_told, "it did not grant again once it had room")

    begin(script, _FEATURE, "serving another task", keep_late=True)
    script.serve()
    answers = script.answers(PREVIOUS, Offer(OTHER_TASK, "raw", 0, bits, 5.0), Custody)
    require([answer.verdict for answer in answers] == ["refused"], "it did not refuse an offer")
    return "it granted the room that it had, kept it for its time, and said when it had more"


def sending(script: ConformanceScript) -> str:
    begin(script, _FEATURE, "on a route that is `whole`", keep_late=True)
    script.install(script.plan(script.route(), whole=True))
    require(not script.relay().message.fragment, "it sent a fragment")

    for sender in (NEXT, PLANNER):
        begin(script, _FEATURE, f"told by {sender!r} that half is held", keep_late=True)
        script.serve()
        half = script.draw.bits()
        first = script.relay(script.data(bits=2 * half)).message
        require(first.fragment, "with keep_late, it did not send a fragment")
        script.finish_sending()
        before, via = len(script.outputs), script.node if sender == PLANNER else ""
        script.tell(sender, Custody(TASK, "raw", 1, "partial", held=whole(half), sender=via))
        passed = _take_all(script, before, whole(half))
        require(passed == half, f"it went on to send {passed:.0f} bits, and {half:.0f} were lacking")

    begin(script, _FEATURE, "with a long burst that is cut", keep_late=True)
    script.serve()
    script.relay(script.data(bits=_LONG_BITS))
    offer = script.expect(Offer, within_s=0.0).message
    script.tell(NEXT, Grant(TASK, "raw", 1, offer.length_bits))
    script.wait(1.0)
    before = len(script.outputs)
    script.cut()
    script.expect(Offer, before)
    require(_sent_bits(script, before) < _LONG_BITS / 100, "it sent much more before it made an offer")
    before, room_bits = len(script.outputs), _LONG_BITS / 8
    script.tell(NEXT, Custody(TASK, "raw", 1, "partial", held=whole(room_bits / 8)))
    script.tell(NEXT, Grant(TASK, "raw", 1, room_bits, whole(room_bits / 4)))
    resumed = script.expect(Data, before).message
    script.finish_sending()
    require(not overlap((resumed.range,), whole(room_bits / 4)), "it sent bits that a grant lists as held")
    require(_sent_bits(script, before) <= room_bits, "it sent more than it was granted")

    _require_file_cut_by_chunk(script)
    begin(script, _FEATURE, "on a detour that the data came by whole", keep_late=True)
    script.answer_to(script.data(detour=script.route()))
    require(not any(frame.message.fragment for frame in script.said(Data)), "it sent a fragment")

    if "retune" in script.agent.hello.features:
        for room_bits in (_LONG_BITS / 8, 0.0):
            begin(
                script,
                _FEATURE,
                f"with {'a short' if room_bits else 'no'} grant for a long burst",
                keep_late=True,
            )
            script.serve()
            script.relay(script.data(bits=_LONG_BITS))
            if room_bits:
                script.tell(NEXT, Grant(TASK, "raw", 1, room_bits))
            script.wait(2 * script.config.retries.timeout_s)
            cuts = [one.message.bits for one in script.said(Retune) if one.message.bits is not None]
            require(cuts and cuts[0] <= (room_bits or _LONG_BITS / 2), "it did not cut the burst")
    return "it sent only what the next hop lacked and had room for, and asked when in doubt"


def _require_file_cut_by_chunk(script: ConformanceScript) -> None:
    begin(script, _FEATURE, "with fragments of a file on both sides of a chunk's end", keep_late=True)
    script.serve()
    content = script.draw.random.randbytes(CHUNK_BYTES + 100)
    data = script.data(bits=8.0 * len(content), chunks=2, sha256=checksum(content))
    for chunk, start in enumerate((CHUNK_BYTES - 100, CHUNK_BYTES)):
        payload, fragment = content[start : start + 100], (8.0 * start, 800.0)
        script.tell(PREVIOUS, replace(data, chunk=chunk, more=not chunk, payload=payload, fragment=fragment))
    script.finish_sending()
    for sent in (frame.message for frame in script.said(Data)):
        start, end = (int(bit) // 8 for bit in sent.range)
        require(start // CHUNK_BYTES == (end - 1) // CHUNK_BYTES, "it sent a frame that spans two chunks")
        require(sent.payload == content[start:end], f"it sent the wrong bytes from byte {start} on")


def _require_partial(
    script: ConformanceScript, data: Data, held: Ranges, cut_bits: float | None = None
) -> None:
    answer = script.answer_to(data, cut_bits=cut_bits)
    require(answer.verdict == "partial", f"it answered {answer.verdict!r} to some of a part")
    require(union(answer.held) == held, f"it gave {answer.held} as held, not {held}")
    require(answer.offset_bits == data.range[0], f"it gave offset_bits {answer.offset_bits:.0f}")


def _require_grant(script: ConformanceScript, sender: str, offer: Offer, room_bits: float) -> Grant:
    grants = script.answers(sender, offer, Grant)
    require(grants, "it did not answer an offer with a grant")
    grant = grants[0]
    require(
        (grant.task, grant.part, grant.hop) == (offer.task, offer.part, offer.hop), "it granted other data"
    )
    require(grant.room_bits == room_bits, f"it granted {grant.room_bits:.0f} bits, not {room_bits:.0f}")
    return grant


def _sent_bits(script: ConformanceScript, since: int) -> float:
    return sum(frame.message.chunk_bits for frame in script.said(Data, since))


def _take_all(script: ConformanceScript, since: int, held: Ranges = ()) -> float:
    """Play a next hop that has room for everything, until the agent falls silent. Return the bits sent."""
    seen = since
    while True:
        script.wait(5.0, until=lambda: script.said(Data, seen) or script.said(Offer, seen))  # noqa: B023
        script.finish_sending()
        frames, offers, seen = script.said(Data, seen), script.said(Offer, seen), len(script.outputs)
        if not (frames or offers):
            return _sent_bits(script, since)
        for data in (frame.message for frame in frames):
            held = union(held, (data.range,))
            if held == whole(data.bits):
                script.tell(NEXT, Custody(TASK, data.part, data.hop, "taken"))
            elif not data.more:
                script.tell(NEXT, Custody(TASK, data.part, data.hop, "partial", (), held, data.range[0]))
        for offer in (one.message for one in offers):
            script.tell(NEXT, Grant(TASK, offer.part, offer.hop, offer.length_bits, held))
