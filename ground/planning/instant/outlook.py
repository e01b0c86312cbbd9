"""When the geometry next gives a satellite that has no route another chance."""

import math
from functools import cached_property

import numpy as np

from ground.config import PlannerConfig
from ground.network.base import Indices, Network, Snapshot

# The next contact is sought this far ahead, first the short way and then the long one.
_SEARCHES_S = (600.0, 6 * 3600.0)
# Among this many satellites some link rises every few seconds, so finding the next would gain nothing.
_LARGE_GROUP = 256
# Where the next chance is not worked out, a satellite is tried again after this long.
_SOON_S = 2.0


class Outlook:
    """Looks ahead from one instant. A group is the satellites that crosslinks join at that instant."""

    def __init__(self, config: PlannerConfig, network: Network, now_s: float) -> None:
        self._config = config
        self._network = network
        self._now_s = now_s
        self._rises_s: dict[tuple[int, bool], float] = {}

    def is_cut_off(self, satellite: str, direct: bool) -> bool:
        """Return whether no link joins a satellite's group to a station now."""
        links = self._links
        with_downlink = links.a[links.b >= links.satellites]
        return not np.isin(with_downlink, self._group(satellite, direct)).any()

    def next_rise_s(self, satellite: str, direct: bool) -> float:
        """Return when a link next rises for a satellite's group, or infinity where nothing moves."""
        if not self._config.moving:
            return math.inf
        group = self._group(satellite, direct)
        key = (int(group[0]), direct)
        if key not in self._rises_s:
            is_soon = len(group) > _LARGE_GROUP or self._may_yet_close(group)
            self._rises_s[key] = self._now_s + _SOON_S if is_soon else self._next_contact_s(group, direct)
        return self._rises_s[key]

    def _next_contact_s(self, group: Indices, direct: bool) -> float:
        """Return the start of the group's next contact, or the end of the time that was searched."""
        names = [self._network.names[satellite] for satellite in group.tolist()]
        now_s = self._now_s
        kinds_of_link = (True,) if direct else (True, False)  # downlinks, and then crosslinks
        for span_s in _SEARCHES_S:
            rise_s = now_s + span_s
            for downlinks in kinds_of_link:
                for name in names:
                    contacts = self._network.contacts(name, now_s, rise_s, downlinks)
                    rise_s = next(
                        (contact.start_s for contact in contacts if contact.start_s > now_s), rise_s
                    )
            if rise_s < now_s + span_s:
                break
        return rise_s

    def _may_yet_close(self, group: Indices) -> bool:
        """Return whether any of a group's links is in view, but is still too long for the lowest mode."""
        links = self._links.where(np.isin(self._links.a, group))
        budgets_w = np.array([self._config.budget_w(name) for name in self._network.satellites])
        own_physics = {
            self._network.index[name]: physics for name, physics in self._config.own_physics.items()
        }
        return len(self._config.physics.usable(links, budgets_w, own_physics).a) < len(links.a)

    def _group(self, satellite: str, direct: bool) -> Indices:
        """Return the numbers of the satellites in a satellite's group, or only its own if it is `direct`."""
        index = self._network.index[satellite]
        return (
            np.array([index]) if direct else np.flatnonzero(self._group_numbers == self._group_numbers[index])
        )

    @cached_property
    def _links(self) -> Snapshot:
        return self._network.snapshot(self._now_s)

    @cached_property
    def _group_numbers(self) -> Indices:
        """The number of each satellite's group."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        satellites = self._links.satellites
        crosslinks = self._links.where(self._links.b < satellites)
        if not len(crosslinks.a):
            return np.arange(satellites)
        graph = coo_array(
            (np.ones(len(crosslinks.a)), (crosslinks.a, crosslinks.b)), shape=(satellites, satellites)
        )
        return connected_components(graph, directed=False)[1].astype(np.int64)
