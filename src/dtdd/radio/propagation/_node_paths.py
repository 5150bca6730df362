"""The paths among a channel's nodes, and the one that each link runs over."""

import functools
from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._options import setting
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.model._paths import NO_PATHS, PathModel, Paths, PathTable
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings
from dtdd.radio.antennas._steering import Steering
from dtdd.radio.propagation._line_of_sight import LineOfSight
from dtdd.radio.propagation._path_store import PathStore
from dtdd.radio.propagation._traced import TraceSettings, traced_store


@functools.lru_cache(maxsize=1)
def _listed_store(table: PathTable) -> PathStore:
    """A table's paths, with one more antenna that has none."""
    store = PathStore(len(table.ids) + 1, lambda _: table.paths)
    store.among(np.arange(len(table.ids) + 1))  # All at once, as that is how the table gives them.
    return store


def margin_steps(paths: Paths) -> Floats:
    """How many times each path is charged the margin for a bounce. Grazing an obstacle counts as one."""
    return np.asarray(paths.bounces + paths.is_grazing, float)


class NodePaths:
    """Paths by the indices of some nodes: from a table if the model has one, and else traced in the scene."""

    def __init__(
        self,
        nodes: Sequence[Node],
        radio: RadioSettings,
        model: PathModel,
        sight: LineOfSight | None,
        steering: Steering,
    ) -> None:
        self.model = model
        self._nodes = nodes
        self._radio = radio
        self._sight = sight
        self._steering = steering
        self._is_ue = np.array([node.role == "ue" for node in nodes], bool)
        index = {node.id: i for i, node in enumerate(nodes)}
        self._parent = np.array([index.get(node.parent or "", -1) for node in nodes], np.int64)
        self.knows_walls = bool(model.table or (sight and sight.scene.walls))

    @functools.cached_property
    def _store(self) -> tuple[PathStore, Ints]:
        """The store, and each node's number in it."""
        model = self.model
        if model.table:
            number = {name: i for i, name in enumerate(model.table.ids)}
            return _listed_store(model.table), np.array([number.get(node.id, len(number)) for node in self._nodes])
        assert self._sight is not None
        radio = self._radio
        settings = TraceSettings(
            reflections=model.reflections,
            wall_material=model.wall_material,
            polarisation=model.polarisation,
            frequency_ghz=radio.frequency_ghz,
            fresnel=radio.fresnel,
            range_m=setting(radio, "range_m"),
        )
        return traced_store(self._sight.scene, self._sight.at_m, settings)

    def between(self, a: Ints, b: Ints) -> tuple[Ints, Paths]:
        """Return each path's pair, and the paths of some pairs, from `a` to `b` and strongest first."""
        if not len(a):
            return a, NO_PATHS
        store, number = self._store
        pair, paths = store.between(number[a], number[b])
        return pair, paths._replace(ends=np.column_stack([a[pair], b[pair]]))

    def among(self, nodes: Ints) -> Paths:
        """The paths whose two ends are both among some nodes, each once."""
        store, number = self._store
        node_of = np.zeros(number.max(initial=0) + 1, np.int64)
        node_of[number[nodes]] = nodes
        paths = store.among(number[nodes])
        return paths._replace(ends=node_of[paths.ends])

    def sees(self, a: Ints, b: Ints) -> Bools:
        """Whether each pair has line of sight."""
        if self._sight and not self.model.table:
            return np.asarray(self._sight.obstacles(a, b).what == CLEAR)
        pair, paths = self.between(a, b)
        return np.bincount(pair[paths.bounces == 0], minlength=len(a)) > 0

    def needs_path(self, a: Ints, b: Ints) -> Bools:
        """Whether each pair, if it is blocked, can link only over a path, and not at the model's loss."""
        is_access = self._is_ue[a] != self._is_ue[b]
        return np.where(is_access, self.model.blocked_access != "model", self.model.table is not None)

    def _may_reflect(self, a: Ints, b: Ints) -> Bools:
        """Whether each pair may link over a reflection. A backhaul does so only where it is pinned."""
        model = self.model
        if model.blocked_access != "paths" or not self.knows_walls or not (model.table or model.reflections):
            return np.zeros(len(a), bool)
        return np.asarray((self._is_ue[a] != self._is_ue[b]) | (self._parent[a] == b) | (self._parent[b] == a))

    def _signal_db(self, paths: Paths) -> Floats:
        """What each path would give a link whose beams were on it, after the margin for its bounces."""
        gain = np.prod([self._steering.gain(paths.ends[:, end], paths.direction[:, end]) for end in (0, 1)], axis=0)
        return np.asarray(paths.gain_db + 10 * np.log10(gain) - self.model.bounce_margin_db * margin_steps(paths))

    def chosen(self, a: Ints, b: Ints) -> tuple[Ints, Paths]:
        """Return those pairs whose links run over one of the paths, and that path from `a` to `b`.

        It is the direct one of a table, or else the best. A pair that the scene shows to be clear needs none.
        """
        may_reflect = self._may_reflect(a, b)
        asked = np.arange(len(a))
        if not self.model.table:
            asked = asked[may_reflect]
            asked = asked[~self.sees(a[asked], b[asked])]
        # Each is weighed from its lower-numbered end, so that rounding cannot make the two directions differ.
        pair, paths = self.between(np.minimum(a, b)[asked], np.maximum(a, b)[asked])
        is_clear = margin_steps(paths) == 0
        usable = np.flatnonzero(is_clear | (paths.is_dependable & may_reflect[asked[pair]]))
        ranked = usable[np.lexsort((-self._signal_db(paths.take(usable)).round(6), ~is_clear[usable], pair[usable]))]
        best = ranked[np.diff(pair[ranked], prepend=-1) != 0]
        served = asked[pair[best]]
        return served, paths.take(best).turned((a > b)[served])
