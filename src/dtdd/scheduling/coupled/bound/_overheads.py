"""A carrier's guards and control signals as links of their own, so that one bound counts them with the interference.

Such a link takes its station's transceiver for the time that is lost, and disturbs nobody.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Floats, Ints
from dtdd.radio.interference._graph import noise_limited_mbps, with_silent_links
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule


class ComponentWithOverheads(NamedTuple):
    """A component with a link for each overhead, and the ways to and from the one without."""

    component: InterferenceComponent
    real_links: Ints  # Where its own links now are.

    @staticmethod
    def of(component: InterferenceComponent) -> "ComponentWithOverheads":
        """Add the links for a component's `overhead`, if it has any."""
        links = len(component.links)
        if component.overhead is None or not component.overhead.any():
            return ComponentWithOverheads(component, np.arange(links))
        station, direction = np.nonzero(component.overhead)
        graph, number = with_silent_links(component.graph, station, direction)
        fixed_mbps = np.zeros(len(number))
        fixed_mbps[number[links:]] = component.overhead[station, direction]
        model_link = np.full(len(number), NO_LINK)
        model_link[number[:links]] = component.links
        entries = component.traffic.crossing.tocoo()
        crossing = csr_array((entries.data, (number[entries.row], entries.col)), (len(number), entries.shape[1]))
        traffic = component.traffic._replace(crossing=crossing, paths=crossing.T.tocsr(), fixed_mbps=fixed_mbps)
        return ComponentWithOverheads(
            component._replace(links=model_link, graph=graph, traffic=traffic), number[:links]
        )

    def prices_with(self, link_price: Floats) -> Floats:
        """Prices for all links, from those of the real ones. An overhead's is what its station's time earns at most."""
        graph = self.component.graph
        price = np.zeros(len(graph.parent))
        price[self.real_links] = link_price
        time_price = np.zeros(len(graph.first_link))
        np.maximum.at(time_price, graph.parent, price * noise_limited_mbps(graph))
        return np.where(self.component.traffic.fixed_mbps > 0, time_price[graph.parent], price)

    def subbands_with(self, subbands: SubbandSchedule) -> SubbandSchedule:
        """A schedule of the real links, in the new numbers."""
        return subbands._replace(active=np.append(self.real_links, NO_LINK)[subbands.active])

    def subbands_without(self, subbands: SubbandSchedule) -> SubbandSchedule:
        """A schedule in the first numbers, in which a station is idle where it had an overhead."""
        first_number = np.full(len(self.component.links) + 1, NO_LINK)
        first_number[self.real_links] = np.arange(len(self.real_links))
        active = first_number[subbands.active]
        return subbands._replace(active=active, carried_mbps=subbands.carried_mbps * (active != NO_LINK))
