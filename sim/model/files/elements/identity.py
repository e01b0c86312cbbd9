"""Deciding which element sets are different satellites, and what each one is called."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import combinations, pairwise

from msgspec.structs import astuple, replace

from common.limits import MAX_NAME_CHARS
from ground.network.propagation import Sgp4Orbits
from ground.network.spec import Elements

# Room for a catalogue number and a count.
_SUFFIX_CHARS = 20
# The number that operators use until they are given one.
_PLACEHOLDER = 99_999
# Launch providers, operators and analysts hand these out until the catalogue has a number of its own.
_TEMPORARY_NUMBERS = (range(70_000, 100_000), range(270_000, 340_000), range(700_000_000, 10**9))
# A group with more names than this is a batch, without a look at each pair.
_MAX_ALIASES = 100
_SAME_PLACE_M = 50e3
_DESIGNATOR = re.compile(r"(?:19|20)?(\d\d)[- ]?(\d{3})[- ]?([A-Z]{1,3})", re.ASCII)
_REMARK = re.compile(
    r"\([^()]*\)|\[[^][]*]|[ _-](?:(?:seg|segment|arc)[ _#-]*\d+|(?:pre|post)(?:[ _-].*)?)$", re.IGNORECASE
)
_NO_NAME = re.compile(r"|(TBA|TBD|UNKNOWN|OBJECT)\b.*", re.IGNORECASE)
_SAME_EPOCH_S = 0.001  # a TLE's last digit
_SAME_TILT_DEG = 1.0
MIN_RENEWAL_S = 1800.0
_MAX_DRIFT_DEG_PER_S = 10 / 86_400  # of the node of the lowest orbits


class ElementSet(Elements, frozen=True):
    """Elements as a file gives them, with what helps to tell satellites apart.

    `designator` is the international one, as `designator_in` spells it. `file` counts a scenario's files.
    """

    designator: str = ""
    file: int = 0

    def plain(self) -> Elements:
        """Return the elements alone, which are all that the planner is sent."""
        return Elements(*astuple(self)[: len(Elements.__struct_fields__)])


def designator_in(text: str) -> str:
    """Return an international designator as 1998-067A, however it is spelt, or "" if the text is none."""
    parts = _DESIGNATOR.fullmatch(text.strip().upper())
    if not parts:
        return ""
    year, launch, piece = parts.groups()
    return f"{19 if year >= '57' else 20}{year}-{launch}{piece}"


def name_words(name: str) -> tuple[str, ...]:
    """Return a name's words and numbers, which are the same for KITE 1, Kite-1 and kite01."""
    return tuple(word.lstrip("0") for word in re.findall(r"\d+|[^\W\d_]+", name.casefold()))


def bare_words(name: str) -> tuple[str, ...]:
    """Return the words of a name without its remarks, such as (ZARYA), Segment 01 or POST-BURN."""
    return name_words(_REMARK.sub(" ", name)) or name_words(name)


def is_real_id(object_id: str) -> bool:
    """Return whether an id tells a satellite from others, unlike UNKNOWN or 0000-000A."""
    return bool(re.search("[1-9]", object_id))


def fewest_satellites(names_and_ids: Iterable[tuple[str, str]]) -> int:
    """Return how many satellites there are at least among some ephemerides."""
    pairs = {(name_words(name), designator_in(object_id) or object_id) for name, object_id in names_and_ids}
    # A satellite may have had several names, but only under an id that is no placeholder.
    ids = {object_id for _, object_id in pairs if is_real_id(object_id)}
    names = {name for name, _ in pairs}
    without_id = names - {name for name, object_id in pairs if object_id in ids}
    return min(len(names), len(ids) + len(without_id))


def doubtful_pairs(sets: Iterable[Elements]) -> list[list[Elements]]:
    """Return the pairs of satellites that may yet be one, although nothing proves it.

    Such a pair has one number at two epochs, or one name under a temporary number and a lasting one.
    """
    by_number, by_name = defaultdict(list), defaultdict(list)
    for one in sets:
        if one.number not in (0, _PLACEHOLDER):
            by_number[one.number].append(one)
        if one.number and not _NO_NAME.fullmatch(one.name):
            by_name[name_words(one.name)].append(one)
    renamed = [
        own for own in by_number.values() if len(own) == 2 and own[0].epoch_unix_s != own[1].epoch_unix_s
    ]
    renumbered = [own for own in by_name.values() if len(own) == 2 and sum(map(_is_temporary, own)) == 1]
    return renamed + renumbered


def _is_temporary(one: Elements) -> bool:
    return any(one.number in numbers for numbers in _TEMPORARY_NUMBERS)


def distinct(
    sets: Iterable[ElementSet], start_unix_s: float | None
) -> tuple[list[ElementSet], list[ElementSet]]:
    """Return the satellites in catalogue order, whatever the file's was, and the sets that they supersede.

    Of one satellite's history, the epoch nearest the start counts, or else the newest, under its newest name.
    Different orbits at that epoch are different satellites, as in many generated files.
    """
    kept, superseded = list[ElementSet](), list[ElementSet]()
    for history in _histories(sets):
        if len(history) == 1:
            kept += history
            continue
        newest_first = sorted(history, key=lambda one: (one.epoch_unix_s, astuple(one)), reverse=True)
        name = next((one.name for one in newest_first if one.name), "")
        epochs = [one.epoch_unix_s for one in newest_first]
        best = epochs[0] if start_unix_s is None else min(epochs, key=lambda epoch: abs(epoch - start_unix_s))
        orbits: dict[tuple[float, ...], ElementSet] = {}
        for one in reversed(newest_first):
            if abs(one.epoch_unix_s - best) > _SAME_EPOCH_S or _orbit(one) in orbits:
                superseded.append(one)
            else:
                orbits[_orbit(one)] = replace(one, name=name)
        kept += orbits.values()
    return sorted(kept, key=lambda one: (astuple(one.plain())[1:], one.name)), superseded


def _histories(sets: Iterable[ElementSet]) -> Iterator[list[ElementSet]]:
    """Yield each satellite's sets: those that share a number, or else a name, unless a batch shares it."""
    sharing = defaultdict(list)
    for one in sets:
        sharing[one.number or one.name or one.plain()].append(one)
    for group in sharing.values():
        if len(group) == 1 or _is_one_satellite(group):
            yield group
            continue
        apart = defaultdict(list)
        for one in group:
            apart[one.name if one.number else one.plain()].append(one)
        yield from apart.values()


def _is_one_satellite(sets: list[ElementSet]) -> bool:
    tilts_deg = [one.inclination_deg for one in sets]
    if sets[0].number == _PLACEHOLDER or max(tilts_deg) - min(tilts_deg) > _SAME_TILT_DEG:
        return False
    in_order = sorted(sets, key=lambda one: one.epoch_unix_s)
    if _is_temporary(sets[0]) and _is_batch(in_order):
        return False
    return all(
        (one.number and one.name == later.name) or _leads_to(one, later) for one, later in pairwise(in_order)
    )


def _is_batch(in_order: list[ElementSet]) -> bool:
    """Return whether sets of one temporary number were issued together, to satellites of different names.

    Satellites that have just left one deployer are in one place, so only their names tell them apart.
    """
    if in_order[-1].epoch_unix_s - in_order[0].epoch_unix_s < MIN_RENEWAL_S:
        issues = [in_order]
    else:
        by_epoch = defaultdict(list)
        for one in in_order:
            by_epoch[round(one.epoch_unix_s)].append(one)
        issues = list(by_epoch.values())
    for issue in issues:
        by_name = {(one.name, one.file): one for one in issue}
        if len(by_name) > _MAX_ALIASES:
            return len({name for name, _ in by_name}) > 1
        rivals = [(a, b) for a, b in combinations(by_name.values(), 2) if not _may_be_aliases(a, b)]
        # Two catalogues may each have a name of their own for one satellite.
        names = {name_words(one.name) for pair in rivals for one in pair}
        if len(names) > 2 or any(a.file == b.file for a, b in rivals):
            return True
    return False


def _may_be_aliases(one: Elements, other: Elements) -> bool:
    """Return whether two names differ only in spelling or by a remark, or just one is a real name."""
    if bool(_NO_NAME.fullmatch(one.name)) != bool(_NO_NAME.fullmatch(other.name)):
        return True
    if abs(one.epoch_unix_s - other.epoch_unix_s) > _SAME_EPOCH_S:
        return bare_words(one.name) == bare_words(other.name)
    # At one epoch, CUBE (A) and CUBE (B) are two satellites, but either may also be called CUBE.
    words, other_words = name_words(one.name), name_words(other.name)
    return words in (other_words, bare_words(other.name)) or other_words == bare_words(one.name)


def _leads_to(one: Elements, later: Elements) -> bool:
    """Return whether the later set can be a renewal of the other, and not the set of another satellite."""
    if _orbit(one) == _orbit(later):
        return True
    elapsed_s = later.epoch_unix_s - one.epoch_unix_s
    if elapsed_s >= MIN_RENEWAL_S:
        turned_deg = abs((later.node_deg - one.node_deg + 180) % 360 - 180)
        return turned_deg <= _SAME_TILT_DEG + _MAX_DRIFT_DEG_PER_S * elapsed_s
    if elapsed_s <= _SAME_EPOCH_S or not one.number:
        return False
    return math.dist(*Sgp4Orbits([one, later], later.epoch_unix_s).positions_m(0.0)) <= _SAME_PLACE_M


def _orbit(one: Elements) -> tuple[float, ...]:
    """Return a set's orbit, rounded to the digits that a TLE and its OMM share."""
    angles_deg = (one.inclination_deg, one.node_deg, one.perigee_deg, one.anomaly_deg)
    return (round(one.revolutions_per_day, 6), round(one.eccentricity, 3), *(round(a, 4) for a in angles_deg))


def named(satellites: Sequence[Elements], reserved: Collection[str]) -> list[Elements]:
    """Give each satellite a name of its own.

    A satellite with no name takes its number. A name that is shared or reserved gains the number.
    """
    plain = [(one.name or str(one.number))[:MAX_NAME_CHARS] for one in satellites]
    uses = Counter([*plain, *reserved])
    taken, repeats, renamed = set(uses), Counter[str](), []
    for one, name in zip(satellites, plain, strict=True):
        if uses[name] > 1:
            name = stem = f"{name[: MAX_NAME_CHARS - _SUFFIX_CHARS]} ({one.number})"
            while name in taken:
                repeats[stem] += 1
                name = f"{stem} {repeats[stem] + 1}"
            taken.add(name)
        renamed.append(replace(one, name=name))
    return renamed
