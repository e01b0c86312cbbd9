"""Taking data from the hop before: as much as there is room for, and each bit once."""

from common.protocol.config import AgentConfig
from common.protocol.fragments import Fragment, Reassembly, answer_to
from common.protocol.packets import PLANNER, Custody, Data, Grant, Offer, Part
from common.protocol.ranges import first_bits, minus, whole
from common.recent import Recent
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle, CustodyStore, Stage
from flight.data.helping import Helping
from flight.health import Health
from flight.routes.book import RouteBook
from flight.routes.departure import Departure
from flight.routes.plans import PlanTable
from flight.step import StepContext

_MAX_OFFERS = 256

# An inflow is the data that comes from one sender: the sender's name, the task's id and the part.
_Inflow = tuple[str, str, Part]


class Receiver:
    """Takes custody of incoming data, answers its sender, and shares out the room in storage."""

    def __init__(
        self,
        config: AgentConfig,
        custody: CustodyStore,
        plans: PlanTable,
        health: Health,
        book: RouteBook,
        helping: Helping,
    ) -> None:
        self._config = config
        self._follows_schedules = capabilities_of(config).follows_schedules
        self._custody = custody
        self._plans = plans
        self._health = health
        self._book = book
        self._helping = helping
        self._reassembly = Reassembly()
        # For each inflow, this has the bits of room that it was granted, and until when.
        self._promised: Recent[_Inflow, tuple[float, float]] = Recent(_MAX_OFFERS)
        self._awaiting_room: Recent[_Inflow, Offer] = Recent(_MAX_OFFERS)
        self._clashing: Recent[_Inflow, None] = Recent(_MAX_OFFERS)  # another task under a known id

    def on_data(self, step: StepContext, sender: str, data: Data, cut_bits: float | None) -> None:
        """Take in one frame of data. At the end of its burst, store what is new and answer the sender.

        A repeat is only answered. Data is refused if its id clashes, if a whole part does not fit, or if the
        satellite may not accept the task now. `cut_bits` is how much arrived of a frame that was cut.
        """
        task = data.task.id
        inflow = (sender, task, data.part)
        is_last = not data.more or cut_bits is not None
        if clash := self._custody.clash_with(data.task):
            self._clashing[inflow] = None
            if is_last:
                step.note("clash", clash, task)
                step.send(sender, Custody(task, data.part, data.hop, "refused"))
            return
        if self._is_repeat(data):
            if is_last:
                self._answer(step, sender, data, cut_bits)
            return
        fits = data.is_fragment or self._room_bits(step, inflow) >= data.bits
        if not (fits and self._may_accept(step, inflow, data)):
            if is_last:
                step.send(sender, Custody(task, data.part, data.hop, "refused"))
            return
        burst = self._reassembly.add(sender, data, cut_bits)
        if isinstance(burst, Fragment):
            self._take(step, inflow, data, burst)
            self._answer(step, sender, data, cut_bits)
            return
        if burst is not None:  # this is an answer that names the chunks that are missing
            step.send(sender, burst)
        self._reassembly.trim(self._custody.room_bits())

    def on_offer(self, step: StepContext, sender: str, offer: Offer) -> None:
        """Answer an offer with the room that there is. A sender that gets none is told when there is some."""
        inflow = (sender, offer.task, offer.part)
        self._awaiting_room.pop(inflow, None)
        if self._refuse_clash(step, sender, offer):
            return
        if not self._may_accept(step, inflow):  # then the unanswered chunks must not be stored either
            step.send(sender, Custody(offer.task, offer.part, offer.hop, "refused"))
            return
        if unanswered := self._reassembly.flush(*inflow, offer.hop):
            self._take(step, inflow, *unanswered)
        if not self._grant(step, inflow, offer):
            self._awaiting_room[inflow] = offer

    def share_out_room(self, step: StepContext) -> None:
        """Grant room that has come free to the senders that wait for it, in the order in which they asked."""
        while self._awaiting_room:
            inflow = next(iter(self._awaiting_room))
            if self._room_bits(step, inflow) < 8:
                return
            offer = self._awaiting_room.pop(inflow)
            sender, _, _ = inflow
            if not self._refuse_clash(step, sender, offer):  # a task of the same id may have come meanwhile
                self._grant(step, inflow, offer)

    def _refuse_clash(self, step: StepContext, sender: str, offer: Offer) -> bool:
        """Refuse an offer whose task has the id of a different task, and return whether it was refused.

        A grant would list what is held of that other task, and the sender would drop those bits of its own.
        """
        clash = self._custody.clash_with(offer.about) if offer.about else ""
        if clash:
            step.note("clash", clash, offer.task)
            step.send(sender, Custody(offer.task, offer.part, offer.hop, "refused"))
        return bool(clash)

    def _is_repeat(self, data: Data) -> bool:
        """Return whether all of a frame's part has been here before."""
        seen = self._custody.seen(data.task.id, data.part, data.hop + 1)
        return bool(seen) and not (data.is_fragment and minus(whole(data.bits), seen))

    def _answer(self, step: StepContext, sender: str, data: Data, cut_bits: float | None) -> None:
        """Tell a sender which ranges of the part this satellite has taken.

        If the link to the sender has gone, a copy of the answer to a fragment goes through the planner.
        """
        if not data.is_fragment:
            step.send(sender, answer_to(data, whole(data.bits)))
            return
        held = self._custody.seen(data.task.id, data.part, data.hop + 1)
        step.send(sender, answer_to(data, held))
        is_one_way = self._follows_schedules and cut_bits is None  # such a contact carries its own answers
        if sender not in step.sensors.links and not is_one_way:
            step.send(PLANNER, answer_to(data, held, sender))

    def _grant(self, step: StepContext, inflow: _Inflow, offer: Offer) -> bool:
        """Grant a sender the room that its offer asks for, or what there is. Return whether there was any."""
        room_bits = self._room_bits(step, inflow)
        room_bits = offer.length_bits if room_bits >= offer.length_bits else room_bits // 8 * 8
        if room_bits:
            self._promised[inflow] = (room_bits, step.now_s + offer.within_s)
        held = self._custody.seen(offer.task, offer.part, offer.hop + 1)
        sender, _, _ = inflow
        step.send(sender, Grant(offer.task, offer.part, offer.hop, room_bits, held))
        return room_bits > 0

    def _take(self, step: StepContext, inflow: _Inflow, data: Data, burst: Fragment) -> None:
        """Store as much of a burst as is new and fits, with the timed route that came with it."""
        new = minus(burst.ranges, self._custody.seen(data.task.id, data.part, data.hop + 1))
        kept = burst.only(first_bits(new, self._room_bits(step, inflow)))
        self._promised.pop(inflow, None)
        is_timed = self._follows_schedules and bool(data.detour) and data.detour[0].is_timed
        bundle = Bundle(
            task=data.task,
            stage=Stage.READY,
            part=data.part,
            share=data.share,
            bits=data.bits,
            arrive_by_s=data.arrive_by_s,
            hop=data.hop + 1,
            price_w=data.price_w,
            expected_s=data.expected_s,
            detour=() if is_timed else data.detour,
            sha256=data.sha256,
            in_fragments=data.is_fragment,
        )
        for arrived in bundle.with_contents(kept):
            self._custody.receive(step, arrived)
            if is_timed:
                self._book.add_departure(step, arrived, Departure(kept.ranges, data.detour))
        self._reassembly.trim(self._custody.room_bits())

    def _room_bits(self, step: StepContext, inflow: _Inflow) -> float:
        """Return the free storage less what other inflows have been promised, and drop expired promises."""
        room_bits = self._custody.room_bits()
        for other, (bits, until_s) in list(self._promised.items()):
            if until_s < step.now_s:
                del self._promised[other]
            elif other != inflow:
                room_bits -= bits
        return max(room_bits, 0.0)

    def _may_accept(self, step: StepContext, inflow: _Inflow, data: Data | None = None) -> bool:
        """Return whether the satellite may take data of an inflow now, apart from the question of room.

        It takes none in safe mode. With schedules it takes any, except raw data that it should process and
        cannot. Without schedules it takes data that is planned or was granted room, and other data only as C1
        allows.
        """
        _, task, part = inflow
        if self._health.mode == "safe" or inflow in self._clashing:
            return False
        if self._follows_schedules:  # C1 is kept by the schedule
            return part != "raw" or not self._helping.refuses(step, task, data)
        if self._config.share_relays or inflow in self._promised or self._plans.route(task, step.now_s):
            return True
        # Unplanned data is welcome only on a satellite that serves no other task (C1).
        awaited = (
            route
            for route in self._plans.routes.values()
            if self._plans.route(route.task, step.now_s)
            and not any(self._custody.seen(route.task, part, 0) for part in ("raw", "processed"))
        )
        return not any(awaited) and self._custody.holds_only(task)
