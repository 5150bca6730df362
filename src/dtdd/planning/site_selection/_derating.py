"""What the search learns each time that the real scheduler refuses a build."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import DtddError
from dtdd.model.schedule._derived import carried_mbps as scheduled_mbps
from dtdd.planning.candidates._coupling import under_interference
from dtdd.planning.site_selection._checking import Built, asking_for, carried_mbps
from dtdd.planning.site_selection._instance import Deployment, SelectionTask, frame_of
from dtdd.planning.site_selection._reach import airtime_of
from dtdd.scheduling.coupled._near_miss import NearMiss, NearMissError
from dtdd.scheduling.dispatch._solve import find_schedule

_MOST_CUT = 0.7  # Of a station's load, in one round.
_FIRST_MARGIN = 0.99
_MARGIN_STEP = 0.02
_ASKED = 1.001
_LEAST_KEPT = 0.3  # Of a weak link's rate, whatever the allowance: the scheduler can keep its neighbours off its band.


class CapacityDerating(NamedTuple):
    capacity_mbps: Floats  # [links, 2] what each candidate is counted on for
    room: Floats  # [nodes] the part of a station's time that may be filled

    @staticmethod
    def at_first(task: SelectionTask, inr: float = 0.0, room: float = 1.0) -> "CapacityDerating":
        """`inr` is the interference, over noise, that every receiver is to allow for."""
        links = task.links
        rooms = np.full(len(task.channel.nodes), room)
        if task.settings.coupling is None:
            return CapacityDerating(links.capacity_mbps, rooms)
        quiet_mbps = under_interference(links, task.channel).capacity_mbps
        capacity_mbps = np.maximum(under_interference(links, task.channel, inr).capacity_mbps, _LEAST_KEPT * quiet_mbps)
        # A point that only a weak link reaches is not ruled out by a guess.
        least = np.full(len(rooms), np.inf)
        np.minimum.at(least, links.child, (task.target_mbps[links.child] * airtime_of(capacity_mbps)).sum(axis=1))
        is_spared = (task.channel.is_ue & (least > room / 2))[links.child]
        return CapacityDerating(np.where(is_spared[:, None], quiet_mbps / room, capacity_mbps), rooms)


def fullness(task: SelectionTask, tree: Deployment, capacity_mbps: Floats) -> Floats:
    """Per station, the part of its frame that the targets take."""
    nodes = np.flatnonzero(tree.link >= 0)
    frame = frame_of(task.settings)
    own, below = np.zeros((2, len(tree.link), 2))
    own[nodes] = np.minimum(carried_mbps(task, tree)[nodes] * airtime_of(capacity_mbps[tree.link[nodes]]), 1.0)
    np.add.at(below, task.links.parent[tree.link[nodes]], own[nodes])
    if frame.has_pattern:
        return np.asarray(((own + below) / np.maximum([frame.dl_part, frame.ul_part], 1e-9)).max(axis=1))
    is_sdm = np.array([(node.multiplexing or task.settings.multiplexing) == "sdm" for node in task.channel.nodes])
    return np.asarray(np.where(is_sdm[:, None], np.maximum(own[:, ::-1], below), own + below).sum(axis=1))


def shortfall(task: SelectionTask, built: Built, error: DtddError) -> NearMiss:
    """Per node of the build. Where the scheduler does not say, a schedule that only asks for the targets shows it."""
    if isinstance(error, NearMissError) and error.miss is not None:
        return error.miss
    wanted_mbps = carried_mbps(task, built.tree)[built.kept]
    met = np.where(wanted_mbps > 0, 0.9, np.inf)
    kept = np.full(wanted_mbps.shape, np.nan)
    with suppress(DtddError):
        network = asking_for(built.network, _ASKED * wanted_mbps)
        schedule = find_schedule(network, built.settings, fairness="proportional", tolerance=1e-4)
        found = np.divide(scheduled_mbps(network, schedule), wanted_mbps, out=met.copy(), where=wanted_mbps > 0)
        met = found if (found < 1).any() else np.where(wanted_mbps > 0, 0.999, np.inf)
        index = {name: i for i, name in enumerate(network)}
        for link in schedule.interference:
            is_up = network[link.sender].parent == link.receiver
            kept[index[link.sender if is_up else link.receiver], int(is_up)] = 1 - link.lost
    return NearMiss(met, kept)


def learnt(
    task: SelectionTask, caution: CapacityDerating, built: Built, miss: NearMiss, rounds: int
) -> CapacityDerating:
    """Links are counted on for no more than they gave. A station whose links fell short must shed that much load."""
    capacity_mbps = caution.capacity_mbps.copy()
    real_mbps = built.routing.choices.links.capacity_mbps
    capacity_mbps[built.candidate] = np.minimum(capacity_mbps[built.candidate], real_mbps)
    own = np.flatnonzero((built.tree.link[built.kept] >= 0) & (miss.met < 1).any(axis=1))
    links = built.tree.link[built.kept[own]]
    gave_mbps = real_mbps[built.choice[own]] * np.maximum(np.nan_to_num(miss.kept[own], nan=1.0), 0.1)
    capacity_mbps[links] = np.minimum(capacity_mbps[links], gave_mbps)

    full = fullness(task, built.tree, capacity_mbps)
    carried = carried_mbps(task, built.tree)
    lacking_mbps = (carried[built.kept[own]] * (1 - np.minimum(miss.met[own], 1.0))).sum(axis=1)
    at_parent = np.bincount(task.links.parent[links], lacking_mbps, len(full))
    lacking = np.maximum(at_parent, np.bincount(built.kept[own], lacking_mbps, len(full))) * ~task.channel.is_ue
    is_short = lacking > 0
    part = np.maximum(1 - lacking[is_short] / carried[is_short].sum(axis=1), _MOST_CUT)
    room = caution.room.copy()
    room[is_short] = np.minimum(room[is_short], full[is_short] * part) * (_FIRST_MARGIN - _MARGIN_STEP * rounds)
    return CapacityDerating(capacity_mbps, np.maximum(room, 1e-6))
