"""The channel between any two of a set of nodes."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import check_whole
from dtdd.core._limits import MAX_SEED
from dtdd.core._options import setting
from dtdd.core._random import Keys, branch, keys_of, normal, uniform
from dtdd.geometry._scene import Scene
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.model._paths import PathModel, direction_of
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, RateTables, node_values
from dtdd.radio._channel_record import ChannelRecord
from dtdd.radio.antennas._datasheet import Datasheet
from dtdd.radio.antennas._panels import Antennas
from dtdd.radio.antennas._steering import Steering
from dtdd.radio.capacity._rates import RateModels, noise_dbm_of
from dtdd.radio.propagation._line_of_sight import LineOfSight
from dtdd.radio.propagation._node_paths import NodePaths, margin_steps
from dtdd.radio.propagation._path_loss import Span, model_loss, oxygen_db

LOS = 0
NLOS = 1
OUTAGE = 2
DEFAULT_MARGINS_DB = (5.0, 10.0)  # With line of sight and without. UMi's shadowing passes these one time in ten.
_ASSUMED_DETOUR = 2.0  # The length of a reflected path for which a table gives none, over the straight line's.
_CHUNK_PAIRS = 300_000


class Propagation(NamedTuple):
    """The state (LOS, NLOS or OUTAGE), length and path loss of some pairs of nodes, the same in both directions."""

    state: Ints
    distance_m: Floats
    loss_db: Floats  # Infinite in outage.
    ground_m: Floats
    bounce_margins: Floats  # How many times each is charged the margin for a bounce; 0 unless it runs over a path.

    def take(self, pairs: Ints | Bools) -> "Propagation":
        """That of some of the pairs."""
        return Propagation(*(column[pairs] for column in self))  # type: ignore[arg-type]


def _along_straight_line(state: Ints, span: Span, loss_db: Floats) -> Propagation:
    loss_db = np.where(state == OUTAGE, np.inf, loss_db)
    return Propagation(state, span.direct_m, loss_db, span.ground_m, np.zeros(loss_db.shape))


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
    """Path loss and directions between any two of a set of nodes. `_gains.py` has their antennas' gains.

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
        path_model: PathModel | None = None,
        datasheets: Mapping[str, Datasheet] | None = None,
        *,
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
        self.path_model = path_model
        self.datasheets = datasheets or {}
        self.sight = None if scene is None else LineOfSight(scene, self.position_m, self.height_m, radio)
        self.level_m = self.sight.level_m if self.sight else self.height_m
        self.keys = self.sight.keys() if self.sight else keys_of(seed, (node.id for node in nodes))
        self.power_dbm = np.array(node_values(nodes, radio, "power_dbm"), float)
        self.noise_dbm = noise_dbm_of(nodes, radio)
        self.antennas = Antennas.of(nodes, radio, None if scene or path_model else self.keys)
        # Nodes of one kind have arrays of one shape and spreads of one size.
        self.kinds: dict[tuple[str, bool], int] = {}
        kinds = zip(node_values(nodes, radio, "array"), self.is_ue.tolist(), strict=True)
        self.kind = np.array([self.kinds.setdefault(kind, len(self.kinds)) for kind in kinds], np.int64)

    @property
    def settings(self) -> ChannelRecord:
        """All that makes this channel, other than its nodes."""
        return ChannelRecord(
            self.radio, self.seed, self.wrap_m, self.scene, self.rate_tables, self.path_model, self.datasheets
        )

    def with_nodes(self, nodes: Sequence[Node], undecided: UndecidedSites | None = None) -> "Channel":
        """The same radio model and scene, for other nodes."""
        return Channel(nodes, *self.settings, undecided=self.undecided if undecided is None else undecided)

    def with_radio(self, radio: RadioSettings) -> "Channel":
        """The same nodes and scene, with other radio settings."""
        return Channel(self.nodes, *self.settings._replace(radio=radio), undecided=self.undecided)

    def record(self) -> dict[str, Any]:
        """What a network file needs to rebuild this channel."""
        return self.settings.to_dict()

    @functools.cached_property
    def steering(self) -> Steering:
        """The nodes' antennas, for beams that follow a path or a datasheet."""
        return Steering(self.nodes, self.radio, self.antennas, self.datasheets)

    @functools.cached_property
    def paths(self) -> NodePaths | None:
        """The paths among the nodes, if the channel has a model of them."""
        if self.path_model is None:
            return None
        return NodePaths(self.nodes, self.radio, self.path_model, self.sight, self.steering)

    @property
    def knows_sight(self) -> bool:
        """Whether line of sight comes from a scene or a table of paths, and is not drawn."""
        return bool(self.scene or self.path_model)

    def sees(self, a: Ints, b: Ints) -> Bools:
        """Whether each pair has line of sight."""
        return self.paths.sees(a, b) if self.paths else np.asarray(self.modelled(a, b).state == LOS)

    def rates(self, a: Ints, b: Ints) -> RateModels:
        """The rate models of some links, for SINRs that are given as [links, 2]."""
        return RateModels.between(self.radio, self.rate_tables, self.nodes, a[:, None], b[:, None])

    def fade_margin_db(self, propagation: Propagation) -> Floats:
        """The fade margin of links whose loss is the channel's own. It lowers their signal, and not what interferes.

        A link over a reflection has that of a clear one, and more for each bounce.
        """
        margin_db = np.full(propagation.state.shape, self.radio.fade_margin_db or 0.0, float)
        if self.knows_sight and self.radio.fade_margin_db is None:
            margin_db = np.where((propagation.state == LOS) | (propagation.bounce_margins > 0), *DEFAULT_MARGINS_DB)
        if self.path_model:
            margin_db += self.path_model.bounce_margin_db * propagation.bounce_margins
        return margin_db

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

    def offset_m(self, a: Ints, b: Ints) -> list[Floats]:
        """How far `b` is east and north of `a`."""
        offsets = [axis[b] - axis[a] for axis in self.position_m.T]
        if self.wrap_m is None:
            return offsets
        return [offset - self.wrap_m * np.round(offset / self.wrap_m) for offset in offsets]

    def span(self, a: Ints, b: Ints) -> Span:
        """The lengths of some links, and the heights of their ends."""
        ground_m = np.hypot(*self.offset_m(a, b))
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
        return _along_straight_line(state, span, loss_db)

    def _over_paths(self, paths: NodePaths, a: Ints, b: Ints, known_state: Ints | None) -> Propagation:
        """A blocked link takes its path's loss, or has none to take. With a table of paths, so does a clear one."""
        is_forced_clear = np.zeros(len(a), bool) if known_state is None else known_state == LOS
        if paths.model.table:
            known_state = np.where(is_forced_clear, LOS, NLOS)
        state, distance_m, loss_db, ground_m, bounce_margins = self.modelled(a, b, known_state)
        is_blocked = state != LOS
        is_lost = is_blocked & paths.needs_path(a, b)
        state[is_lost] = OUTAGE
        loss_db[is_lost] = np.inf
        asked = np.arange(len(a)) if paths.model.table else np.flatnonzero(is_blocked)
        served, path = paths.chosen(a[asked], b[asked])
        link = asked[served]
        bounce_margins[link] = margin_steps(path)
        state[link] = np.where((bounce_margins[link] == 0) | is_forced_clear[link], LOS, NLOS)
        loss_db[link] = -path.gain_db
        assumed_m = distance_m[link] * np.where(path.bounces, _ASSUMED_DETOUR, 1.0)
        distance_m[link] = np.where(np.isnan(path.length_m), assumed_m, path.length_m)
        return Propagation(state, distance_m, loss_db, ground_m, bounce_margins)

    def propagation(self, a: Ints, b: Ints, known_state: Ints | None = None) -> Propagation:
        """The state and path loss of some links. `known_state` overrides the channel's where it is not negative."""
        if self.paths:
            return self._over_paths(self.paths, a, b, known_state)
        return self.modelled(a, b, known_state)

    def modelled(self, a: Ints, b: Ints, known_state: Ints | None = None) -> Propagation:
        """As `propagation`, but by the radio model along the straight line, whatever paths there are."""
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
        return _along_straight_line(state, span, loss_db)

    def own_keys(self, at: Ints, toward: Ints) -> Keys:
        """Random keys for one end of each link."""
        return branch((self.keys[at] + self.keys[toward]) ^ self.keys[at], 0)

    def bearing(self, at: Ints, toward: Ints) -> Floats:
        """The direction of the straight line from one node to another, anticlockwise from east in radians.

        Without positions it is random.
        """
        east, north = self.offset_m(at, toward)
        at_random = self.antennas.facing[at] + 2 * np.pi * uniform(self.own_keys(at, toward), 0)
        return np.where(np.isnan(east), at_random, np.arctan2(north, east))

    def straight_directions(self, at: Ints, toward: Ints) -> Floats:
        """Unit vectors [pairs, 3] east, north and up, along the straight line from one node to another."""
        bearing = self.bearing(at, toward)
        rise_m = self.level_m[toward] - self.level_m[at]
        elevation = np.nan_to_num(np.arctan2(rise_m, np.hypot(*self.offset_m(at, toward))))
        return direction_of(90 - np.degrees(bearing), np.degrees(elevation))

    def link_directions(self, at: Ints, toward: Ints) -> Floats:
        """The directions [links, 3] in which some links leave one end: along their paths, or else straight."""
        direction = self.straight_directions(at, toward)
        if self.paths:
            served, paths = self.paths.chosen(at, toward)
            direction[served] = paths.direction[:, 0]
        return direction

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
