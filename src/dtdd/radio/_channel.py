"""The channel between any two of a set of nodes."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dtdd.model._arrays import Bools, Floats, Ints
from dtdd.model._checks import array_shape
from dtdd.model._errors import InputError, check_number, check_whole
from dtdd.model._limits import MAX_SEED
from dtdd.model._network import plain
from dtdd.model._node import Node
from dtdd.radio._beams import Ends, beam_gain, best_beams, paths_at
from dtdd.radio._loss import Span, model_loss, oxygen_db
from dtdd.radio._random import branch, keys_of, normal, uniform
from dtdd.radio._settings import RadioSettings, radio_with, setting

LOS, NLOS, OUTAGE = 0, 1, 2
_THERMAL_DBM_PER_HZ = -174.0
_CHUNK_VALUES = 2_000_000


class Propagation(NamedTuple):
    """Per pair, the same both ways."""

    state: Ints
    distance_m: Floats
    loss_db: Floats  # Infinite in outage.


def search_tree(at_m: Floats, wrap_m: float | None) -> KDTree:
    side_m: Any = wrap_m  # SciPy takes one number for both sides, though its stubs do not.
    return KDTree(at_m, boxsize=side_m)


class Channel:
    """Methods take arrays of indices into `nodes`. A node without a position has NaN for one."""

    def __init__(self, nodes: Sequence[Node], radio: RadioSettings, seed: int, wrap_m: float | None = None) -> None:
        check_whole("seed", seed, 0, MAX_SEED)
        self.nodes, self.radio, self.seed, self.wrap_m = nodes, radio, seed, wrap_m
        self.is_ue = np.array([node.role == "ue" for node in nodes], bool)
        self.is_donor = np.array([node.role == "donor" for node in nodes], bool)
        self.position_m = np.array([(node.x_m, node.y_m) for node in nodes], float).reshape(-1, 2)
        self.placed: Bools = ~np.isnan(self.position_m[:, 0])
        self.keys = keys_of(seed, (node.id for node in nodes))
        self.height_m, self.power_dbm, noise_figure_db = (
            np.array(self._column(name), float) for name in ("height_m", "power_dbm", "noise_figure_db")
        )
        self.noise_dbm = _THERMAL_DBM_PER_HZ + 10 * np.log10(radio.bandwidth_mhz * 1e6) + noise_figure_db
        # Nodes of one kind have arrays of one shape and spreads of one size.
        self._kinds: dict[tuple[str, bool], int] = {}
        kinds = zip(self._column("array"), self.is_ue.tolist(), strict=True)
        self._kind = np.array([self._kinds.setdefault(kind, len(self._kinds)) for kind in kinds], np.int64)

    def _column(self, name: str) -> list[Any]:
        usual = (setting(self.radio, f"station_{name}"), setting(self.radio, f"ue_{name}"))
        return [usual[n.role == "ue"] if (own := getattr(n, name)) is None else own for n in self.nodes]

    def record(self) -> dict[str, Any]:
        """What a network file needs to rebuild this channel."""
        wrap = {} if self.wrap_m is None else {"wrap_m": self.wrap_m}
        return {"seed": int(self.seed), **wrap, "radio": plain(self.radio)}

    @staticmethod
    def recorded(record: Mapping[str, Any]) -> tuple[RadioSettings, int, float | None]:
        if not isinstance(record.get("radio", {}), Mapping):
            raise InputError("the network's channel.radio is not an object of radio settings; correct or remove it.")
        if record.get("wrap_m") is not None:
            check_number("channel.wrap_m", record["wrap_m"], 1, 1e9)
        return radio_with(RadioSettings(), record.get("radio", {})), record.get("seed", 0), record.get("wrap_m")

    def at(self, chosen: Ints) -> Floats:
        """Positions as a search tree wants them."""
        return self.position_m[chosen] if self.wrap_m is None else self.position_m[chosen] % self.wrap_m % self.wrap_m

    def search_tree(self, chosen: Ints) -> KDTree:
        return search_tree(self.at(chosen), self.wrap_m)

    @functools.cached_property
    def nearest_donor(self) -> Ints:
        nearest = np.full(len(self.nodes), -1)
        donors, relays = (np.flatnonzero(mask & self.placed) for mask in (self.is_donor, ~self.is_donor & ~self.is_ue))
        if len(donors) and len(relays):
            nearest[relays] = donors[self.search_tree(donors).query(self.at(relays))[1] if len(donors) > 1 else 0]
        return nearest

    def _offset_m(self, a: Ints, b: Ints) -> Floats:
        offset: Floats = self.position_m[b] - self.position_m[a]
        return offset if self.wrap_m is None else offset - self.wrap_m * np.round(offset / self.wrap_m)

    def span(self, a: Ints, b: Ints) -> Span:
        ground, one, other = np.hypot(*self._offset_m(a, b).T), self.height_m[a], self.height_m[b]
        return Span(
            ground, np.maximum(np.hypot(ground, one - other), 1.0), np.maximum(one, other), np.minimum(one, other)
        )

    def propagation(self, a: Ints, b: Ints, known_state: Ints | None = None) -> Propagation:
        """`known_state` overrides the draw where it is not negative."""
        span, keys = self.span(a, b), self.keys[a] + self.keys[b]
        loss, draw = model_loss(self.radio, span, uniform(keys, 2)), uniform(keys, 0)
        state = np.where(draw < loss.los_chance, LOS, np.where(draw < 1 - loss.outage_chance, NLOS, OUTAGE))
        rule = setting(self.radio, "line_of_sight")
        if rule == "donor":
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
        return Propagation(state, span.direct_m, np.where(state == OUTAGE, np.inf, loss_db))

    def _ends(self, at: Ints, toward: Ints) -> Ends:
        pair, (east, north) = self.keys[at] + self.keys[toward], self._offset_m(at, toward).T
        unknown, ground = np.isnan(east), np.hypot(east, north)
        own = branch(pair ^ self.keys[at], 0)
        facing = 2 * np.pi * uniform(self.keys[at], 0)
        azimuth = np.where(unknown, 2 * np.pi * uniform(own, 0), np.arctan2(north, east) - facing)
        elevation = np.where(unknown, 0.0, np.arctan2(self.height_m[toward] - self.height_m[at], ground))
        return Ends(pair, own, self.is_ue[at], azimuth, elevation)

    def _batches(self, at: Ints, squared: bool) -> Iterator[tuple[Ints, tuple[int, int]]]:
        clustered = setting(self.radio, "beamforming") == "clustered"
        for (array, _), kind in self._kinds.items():
            chosen, shape = np.flatnonzero(self._kind[at] == kind), array_shape(array)
            elements = shape[0] * shape[1]
            if clustered and elements > 1024:
                raise InputError(
                    f"array {array} is past the clustered model's limit of 1,024 elements; use beamforming ideal."
                )
            step = max(_CHUNK_VALUES // (elements * (max(elements * squared, 20) * 2 if clustered else 1)), 1)
            for start in range(0, len(chosen), step):
                yield chosen[start : start + step], shape

    def gain_db(self, at: Ints, toward: Ints) -> Floats:
        """The gain at one end of each link, with its beam on the other end."""
        gain, style = np.ones(len(at)), setting(self.radio, "beamforming")
        for chosen, (rows, columns) in self._batches(at, True) if style != "none" else ():
            if style == "ideal":
                gain[chosen] = rows * columns
            else:
                gain[chosen] = best_beams(paths_at(self.radio, self._ends(at[chosen], toward[chosen])), rows, columns)[
                    0
                ]
        return 10 * np.log10(gain)

    def stray_gain(self, at: Ints, aimed: Ints, toward: Ints) -> Floats:
        """The gain, as a ratio, from each node toward another while its beam is aimed at a third."""
        gain = np.ones(len(at))
        if setting(self.radio, "beamforming") == "none":
            return gain
        links, of_link = np.unique(at * len(self.nodes) + aimed, return_inverse=True)
        own, target = np.divmod(links, len(self.nodes))
        for batch, shape in self._batches(own, True):
            beams = best_beams(paths_at(self.radio, self._ends(own[batch], target[batch])), *shape)[1]
            place = np.full(len(links), -1)
            place[batch] = np.arange(len(batch))
            users = np.flatnonzero(place[of_link] >= 0)
            for part, _ in self._batches(at[users], False):
                chosen = users[part]
                paths = paths_at(self.radio, self._ends(at[chosen], toward[chosen]))
                gain[chosen] = beam_gain(paths, beams[place[of_link[chosen]]])
        return gain

    def within_range(self, receivers: Ints, senders: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Positions in the two arrays of the pairs that are in range, a bounded number at a time, in order."""
        tree, range_m = self.search_tree(senders), setting(self.radio, "range_m")
        counts = np.cumsum(tree.query_ball_point(self.at(receivers), range_m, return_length=True))
        for chunk in np.split(np.arange(len(receivers)), np.flatnonzero(np.diff(counts // 300_000)) + 1):
            found = self.search_tree(receivers[chunk]).sparse_distance_matrix(tree, range_m, output_type="ndarray")
            i, j = np.divmod(np.sort(found["i"] * len(senders) + found["j"]), len(senders))
            yield chunk[i], j
