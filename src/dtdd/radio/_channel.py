"""The channel between any two of a set of nodes."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, check_number, check_whole
from dtdd.core._limits import MAX_SEED
from dtdd.core._options import setting
from dtdd.core._random import Keys, branch, keys_of, normal, uniform
from dtdd.geometry._record import record_of, scene_from
from dtdd.geometry._scene import Scene
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.model.network._checks import array_shape
from dtdd.model.network._network import plain
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, RateTables, node_values, recorded_radio, recorded_tables
from dtdd.radio.antennas._beams import SUBPATHS, LinkEnds, beam_gain, best_beams, best_gains, clusters_at
from dtdd.radio.antennas._panels import Antennas, element_gain, line_gain, tilted
from dtdd.radio.capacity._rates import RateModels, noise_dbm_of
from dtdd.radio.propagation._line_of_sight import LineOfSight
from dtdd.radio.propagation._path_loss import Span, model_loss, oxygen_db

LOS = 0
NLOS = 1
OUTAGE = 2
DEFAULT_MARGINS_DB = (5.0, 10.0)  # With line of sight and without. UMi's shadowing passes these one time in ten.
_CHUNK_VALUES = 2_000_000
_CHUNK_PAIRS = 300_000


class Propagation(NamedTuple):
    """The state (LOS, NLOS or OUTAGE), length and path loss of some pairs of nodes, the same in both directions."""

    state: Ints
    distance_m: Floats
    loss_db: Floats  # Infinite in outage.
    ground_m: Floats


class ChannelRecord(NamedTuple):
    """What a network keeps of its channel: the arguments of `Channel` that follow the nodes."""

    radio: RadioSettings
    seed: int
    wrap_m: float | None
    scene: Scene | None
    rate_tables: RateTables


class UndecidedSites(NamedTuple):
    """What a channel is told, by id, while sites are being chosen."""

    absent: frozenset[str] = frozenset()  # They are not built, or may not be: they do not interfere.
    possible_donors: frozenset[str] = frozenset()  # If there are any, each may turn out to be a relay's nearest donor.


_ALL_BUILT = UndecidedSites()


def search_tree(at_m: Floats, wrap_m: float | None) -> KDTree:
    """A k-d tree of positions, on a torus if `wrap_m` is given."""
    side_m: Any = wrap_m  # SciPy takes one number for both sides, though its stubs do not.
    return KDTree(at_m, boxsize=side_m)


class Channel:
    """Path loss and antenna gains between any two of a set of nodes.

    Methods take arrays of indices into `nodes`: `a` and `b` are the two ends of some links, `at` is the end whose
    antenna is meant, and `toward` the other. A node without a position has NaN for one.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        radio: RadioSettings,
        seed: int,
        wrap_m: float | None = None,
        scene: Scene | None = None,
        rate_tables: RateTables | None = None,
        undecided: UndecidedSites = _ALL_BUILT,
    ) -> None:
        check_whole("seed", seed, 0, MAX_SEED)
        self.nodes = nodes
        self.radio = radio
        self.seed = seed
        self.wrap_m = wrap_m
        self.is_ue = np.array([node.role == "ue" for node in nodes], bool)
        self.is_donor = np.array([node.role == "donor" for node in nodes], bool)
        self.position_m = np.array([(node.x_m, node.y_m) for node in nodes], float).reshape(-1, 2)
        self.placed: Bools = ~np.isnan(self.position_m[:, 0])
        self.undecided = undecided
        self.is_present = np.array([node.id not in undecided.absent for node in nodes], bool)
        self._may_be_donor = np.array([node.id in undecided.possible_donors for node in nodes], bool)
        self.height_m = np.array(node_values(nodes, radio, "height_m"), float)
        self.scene = scene
        self.rate_tables = rate_tables or {}
        self.sight = None if scene is None else LineOfSight(scene, self.position_m, self.height_m, radio)
        self.level_m = self.sight.level_m if self.sight else self.height_m
        self.keys = self.sight.keys() if self.sight else keys_of(seed, (node.id for node in nodes))
        self.power_dbm = np.array(node_values(nodes, radio, "power_dbm"), float)
        self.noise_dbm = noise_dbm_of(nodes, radio)
        self.antennas = Antennas.of(nodes, radio, None if scene else self.keys)
        # Nodes of one kind have arrays of one shape and spreads of one size.
        self._kinds: dict[tuple[str, bool], int] = {}
        kinds = zip(node_values(nodes, radio, "array"), self.is_ue.tolist(), strict=True)
        self._kind = np.array([self._kinds.setdefault(kind, len(self._kinds)) for kind in kinds], np.int64)

    def with_nodes(self, nodes: Sequence[Node], undecided: UndecidedSites | None = None) -> "Channel":
        """The same radio model and scene, for other nodes."""
        undecided = self.undecided if undecided is None else undecided
        return Channel(nodes, self.radio, self.seed, self.wrap_m, self.scene, self.rate_tables, undecided)

    def with_radio(self, radio: RadioSettings) -> "Channel":
        """The same nodes and scene, with other radio settings."""
        return Channel(self.nodes, radio, self.seed, self.wrap_m, self.scene, self.rate_tables, self.undecided)

    def record(self) -> dict[str, Any]:
        """What a network file needs to rebuild this channel."""
        wrap = {} if self.wrap_m is None else {"wrap_m": self.wrap_m}
        record = {"seed": int(self.seed), **wrap, "radio": plain(self.radio)}
        if self.rate_tables:
            record["rate_tables"] = {name: plain(table) for name, table in self.rate_tables.items()}
        return record | ({"scene": record_of(self.scene)} if self.scene else {})

    @staticmethod
    def recorded(record: Mapping[str, Any]) -> ChannelRecord:
        """Read back what `record` wrote."""
        if record.get("wrap_m") is not None:
            check_number("channel.wrap_m", record["wrap_m"], 1, 1e9)
        scene = None if record.get("scene") is None else scene_from(record["scene"])
        return ChannelRecord(
            recorded_radio(record), record.get("seed", 0), record.get("wrap_m"), scene, recorded_tables(record)
        )

    def rates(self, a: Ints, b: Ints) -> RateModels:
        """The rate models of some links, for SINRs that are given as [links, 2]."""
        return RateModels.between(self.radio, self.rate_tables, self.nodes, a[:, None], b[:, None])

    def fade_margin_db(self, state: Ints) -> Floats:
        """The fade margin of links in given states, where their loss is the model's.

        It lowers the wanted signal, and not what interferes.
        """
        if self.scene and self.radio.fade_margin_db is None:
            return np.where(state == LOS, *DEFAULT_MARGINS_DB)
        return np.full(state.shape, self.radio.fade_margin_db or 0.0)

    def at(self, chosen: Ints) -> Floats:
        """Some nodes' positions as a search tree wants them: inside the square, if it wraps around."""
        return self.position_m[chosen] if self.wrap_m is None else self.position_m[chosen] % self.wrap_m % self.wrap_m

    def search_tree(self, chosen: Ints) -> KDTree:
        """A k-d tree of some nodes' positions."""
        return search_tree(self.at(chosen), self.wrap_m)

    def nearest_among(self, nodes: Ints, candidates: Ints, count: int) -> Ints:
        """For each node, a row of its `count` nearest candidates, or of all of them if there are no more."""
        if len(candidates) <= count:
            return np.tile(candidates, (len(nodes), 1))
        return candidates[self.search_tree(candidates).query(self.at(nodes), count)[1]].reshape(len(nodes), count)

    @functools.cached_property
    def nearest_donor(self) -> Ints:
        """The index of each relay's nearest donor, and -1 for every other node."""
        nearest = np.full(len(self.nodes), -1)
        donors = np.flatnonzero(self.is_donor & self.placed & self.is_present)
        relays = np.flatnonzero(~self.is_donor & ~self.is_ue & self.placed)
        if len(donors) and len(relays):
            nearest[relays] = donors[self.search_tree(donors).query(self.at(relays))[1] if len(donors) > 1 else 0]
        return nearest

    def _offset_m(self, a: Ints, b: Ints) -> list[Floats]:
        """How far `b` is east and north of `a`."""
        offsets = [axis[b] - axis[a] for axis in self.position_m.T]
        if self.wrap_m is None:
            return offsets
        return [offset - self.wrap_m * np.round(offset / self.wrap_m) for offset in offsets]

    def span(self, a: Ints, b: Ints) -> Span:
        """The lengths of some links, and the heights of their ends."""
        ground_m = np.hypot(*self._offset_m(a, b))
        heights_m = (self.height_m[a], self.height_m[b])
        direct_m = np.maximum(np.hypot(ground_m, self.level_m[a] - self.level_m[b]), 1.0)
        return Span(ground_m, direct_m, np.maximum(*heights_m), np.minimum(*heights_m))

    def _among_obstacles(self, sight: LineOfSight, a: Ints, b: Ints, known_state: Ints | None) -> Propagation:
        """Nothing is drawn. An antenna indoors reaches nothing, and free space has no loss for a blocked link."""
        span = self.span(a, b)
        blocked = OUTAGE if self.radio.model == "free-space" else NLOS
        loss = model_loss(self.radio, span, np.zeros(1))
        state = np.where(sight.is_indoors[a] | sight.is_indoors[b], OUTAGE, blocked)
        state[sight.obstacles(a, b).what == CLEAR] = LOS
        if known_state is not None:
            state = np.where(known_state >= 0, known_state, state)
        loss_db = np.where(state == LOS, loss.los_db, loss.nlos_db) + oxygen_db(span.direct_m, self.radio.frequency_ghz)
        return Propagation(state, span.direct_m, np.where(state == OUTAGE, np.inf, loss_db), span.ground_m)

    def propagation(self, a: Ints, b: Ints, known_state: Ints | None = None) -> Propagation:
        """The state and path loss of some links. `known_state` overrides the model's where it is not negative."""
        if self.sight:
            return self._among_obstacles(self.sight, a, b, known_state)
        span = self.span(a, b)
        keys = self.keys[a] + self.keys[b]
        loss = model_loss(self.radio, span, uniform(keys, 2))
        draw = uniform(keys, 0)
        state = np.where(draw < loss.los_chance, LOS, np.where(draw < 1 - loss.outage_chance, NLOS, OUTAGE))
        rule = setting(self.radio, "line_of_sight")
        if rule == "donor" and self.undecided.possible_donors:
            state[(self._may_be_donor[a] | self._may_be_donor[b]) & ~(self.is_ue[a] | self.is_ue[b])] = LOS
        elif rule == "donor":
            state[(self.nearest_donor[a] == b) | (self.nearest_donor[b] == a)] = LOS
        elif rule == "never":
            state[state == LOS] = NLOS
        elif rule != "random":
            state[(rule == "always") | ~(self.is_ue[a] | self.is_ue[b])] = LOS
        if known_state is not None:
            state = np.where(known_state >= 0, known_state, state)
        shadow = normal(keys, 1) if self.radio.shadowing else 0.0
        loss_db = np.where(
            state == LOS, loss.los_db + shadow * loss.los_sigma_db, loss.nlos_db + shadow * loss.nlos_sigma_db
        )
        loss_db += oxygen_db(span.direct_m, self.radio.frequency_ghz)
        return Propagation(state, span.direct_m, np.where(state == OUTAGE, np.inf, loss_db), span.ground_m)

    def _own_keys(self, at: Ints, toward: Ints) -> Keys:
        return branch((self.keys[at] + self.keys[toward]) ^ self.keys[at], 0)

    def bearing(self, at: Ints, toward: Ints) -> Floats:
        """The direction from one node to another, anticlockwise from east in radians.

        Without positions it is random.
        """
        east, north = self._offset_m(at, toward)
        at_random = self.antennas.facing[at] + 2 * np.pi * uniform(self._own_keys(at, toward), 0)
        return np.where(np.isnan(east), at_random, np.arctan2(north, east))

    def _ends(self, at: Ints, toward: Ints, aimed: Ints | None = None) -> LinkEnds:
        """The links as the panel sees them that serves `aimed`, which is by default the node at their other end."""
        antennas = self.antennas
        own_key = self._own_keys(at, toward)
        ground_m = np.hypot(*self._offset_m(at, toward))
        bearing = self.bearing(at, toward)
        is_unknown = np.isnan(ground_m)
        facing = antennas.panel_facing(at, bearing if aimed is None else self.bearing(at, aimed))
        azimuth = np.where(is_unknown & ~antennas.is_sectored[at], 2 * np.pi * uniform(own_key, 0), bearing - facing)
        elevation = np.where(is_unknown, 0.0, np.arctan2(self.level_m[toward] - self.level_m[at], ground_m))
        pair_key = self.keys[at] + self.keys[toward]
        return LinkEnds(
            pair_key, own_key, self.is_ue[at], azimuth, elevation, antennas.tilt[at], antennas.is_sectored[at]
        )

    def _batches(self, at: Ints, with_covariance: bool) -> Iterator[tuple[Ints, tuple[int, int]]]:
        """Batches of positions in `at` whose nodes have one shape of array, each with that shape."""
        clustered = setting(self.radio, "beamforming") == "clustered"
        for (array, _), kind in self._kinds.items():
            chosen = np.flatnonzero(self._kind[at] == kind)
            shape = array_shape(array)
            elements = shape[0] * shape[1]
            if clustered and elements > 1024:
                raise InputError(
                    f"array {array} is past the clustered model's limit of 1,024 elements; use beamforming ideal."
                )
            values_per_link = elements
            if clustered:
                values_per_link *= 2 * (max(elements, SUBPATHS) if with_covariance else SUBPATHS)
            step = max(_CHUNK_VALUES // values_per_link, 1)
            for start in range(0, len(chosen), step):
                yield chosen[start : start + step], shape

    def gain_db(self, at: Ints, toward: Ints) -> Floats:
        """The gain at one end of each link, with its beam on the other end."""
        gain = np.ones(len(at))
        style = setting(self.radio, "beamforming")
        if style == "none":
            return np.zeros(len(at))
        for chosen, (rows, columns) in self._batches(at, with_covariance=True):
            if style == "ideal" and not self.antennas.is_sectored[at[chosen]].any():
                gain[chosen] = rows * columns
            else:
                paths = clusters_at(self.radio, self._ends(at[chosen], toward[chosen]))
                gain[chosen] = best_gains(paths, rows, columns)
        return 10 * np.log10(gain)

    def stray_gain(self, at: Ints, aimed: Ints, toward: Ints) -> Floats:
        """The gain, as a ratio, from each node toward another while its beam is aimed at a third."""
        gain = np.ones(len(at))
        if setting(self.radio, "beamforming") == "none":
            return gain
        links, of_link = np.unique(at * len(self.nodes) + aimed, return_inverse=True)
        beam_node, target = np.divmod(links, len(self.nodes))
        for batch, shape in self._batches(beam_node, with_covariance=True):
            beams = best_beams(clusters_at(self.radio, self._ends(beam_node[batch], target[batch])), *shape)[1]
            place = np.full(len(links), -1)
            place[batch] = np.arange(len(batch))
            in_batch = np.flatnonzero(place[of_link] >= 0)
            for part, _ in self._batches(at[in_batch], with_covariance=False):
                chosen = in_batch[part]
                paths = clusters_at(self.radio, self._ends(at[chosen], toward[chosen], aimed[chosen]))
                gain[chosen] = beam_gain(paths, beams[place[of_link[chosen]]])
        return gain

    def _in_panel_axes(self, at: Ints, facing: Floats, toward: Ints) -> tuple[Floats, Floats, Floats]:
        """Unit vectors: ahead of each panel, to its left, and up. `at` and `facing` are columns."""
        east, north = self._offset_m(at, toward)
        up = self.level_m[toward] - self.level_m[at]
        east = east + 1e-9 * ((east == 0) & (north == 0))  # As for a bearing, a node on the same spot lies east.
        per_m = 1 / np.sqrt(east * east + north * north + up * up)
        cos = np.cos(facing)
        sin = np.sin(facing)
        ahead = (east * cos + north * sin) * per_m
        left = (north * cos - east * sin) * per_m
        up = up * per_m
        if self.antennas.tilt[at].any():
            ahead, up = tilted(ahead, up, self.antennas.tilt[at])
        return ahead, left, up

    def stray_gains(self, at: Ints, aimed: Ints, toward: Ints) -> Floats:
        """`stray_gain` for every beam toward every node, as [beams, nodes]. All must have positions."""
        if setting(self.radio, "beamforming") != "ideal":
            pairs = (np.repeat(at, len(toward)), np.repeat(aimed, len(toward)), np.tile(toward, len(at)))
            return self.stray_gain(*pairs).reshape(len(at), len(toward))
        gain = np.empty((len(at), len(toward)))
        for (array, _), kind in self._kinds.items():  # A single path has a closed form.
            chosen = np.flatnonzero(self._kind[at] == kind)
            rows, columns = array_shape(array)
            beam_node = at[chosen, None]
            target = aimed[chosen, None]
            facing = self.antennas.panel_facing(beam_node, self.bearing(beam_node, target))
            _, aim_left, aim_up = self._in_panel_axes(beam_node, facing, target)
            ahead, left, up = self._in_panel_axes(beam_node, facing, toward[None, :])
            gain[chosen] = line_gain(left - aim_left, columns) * line_gain(up - aim_up, rows)
            is_sectored = self.antennas.is_sectored[beam_node]
            if is_sectored.any():
                gain[chosen] *= np.where(is_sectored, element_gain(ahead, left, up), 1.0)
        return gain

    def pairs_in_range(self, receivers: Ints, senders: Ints) -> Ints:
        """How many of the senders are within range of each receiver."""
        tree = self.search_tree(senders)
        range_m = setting(self.radio, "range_m")
        return np.asarray(tree.query_ball_point(self.at(receivers), range_m, return_length=True))

    def within_range(self, receivers: Ints, senders: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Positions in the two arrays of the pairs that are in range, a bounded number at a time, in order."""
        tree = self.search_tree(senders)
        range_m = setting(self.radio, "range_m")
        counts = np.cumsum(self.pairs_in_range(receivers, senders))
        for chunk in np.split(np.arange(len(receivers)), np.flatnonzero(np.diff(counts // _CHUNK_PAIRS)) + 1):
            pairs = self.search_tree(receivers[chunk]).sparse_distance_matrix(tree, range_m, output_type="ndarray")
            i, j = np.divmod(np.sort(pairs["i"] * len(senders) + pairs["j"]), len(senders))
            yield chunk[i], j
