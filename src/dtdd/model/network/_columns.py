"""A network's nodes as columns, from which its arrays are built. The nodes themselves are made on demand."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Floats, Ints
from dtdd.model.network._node import ROLES, TRAFFIC_DEFAULTS, Node, TrafficClass

DONOR, RELAY, UE = map(ROLES.index, ("donor", "relay", "ue"))
CAPACITIES = ("dl_capacity_mbps", "ul_capacity_mbps")
Texts = NDArray[Any]
_WIDEST_TEXT = 64
NODE_DEFAULTS = {item.name: item.default for item in dataclasses.fields(Node)}


def texts_of(values: Sequence[str]) -> Texts:
    """Texts as an array: of NumPy's strings, or of objects where those would waste room or lose trailing NULs."""
    if (width := max(map(len, values), default=1)) <= _WIDEST_TEXT and "\0" not in "".join(values):
        return np.array(values, f"U{width}")
    return np.array(values, object)


@dataclass(eq=False)
class NodeColumns:
    """A network's nodes as columns, which have been checked and are not to be changed.

    numbers: by a Node's field names, with NaN for a blank. A column that is all blank may be left out.
    multiplexing, classes: by node, for those that have any.
    make_nodes: for nodes that hold more than these columns do.
    """

    ids: Sequence[str]
    role: Ints  # Index into ROLES.
    parent: Ints  # -1 for none.
    numbers: Mapping[str, Floats]
    multiplexing: Mapping[int, str]
    classes: Mapping[int, Sequence[TrafficClass]]
    make_nodes: Callable[[], tuple[Node, ...]] | None = None

    @staticmethod
    def of(nodes: Sequence[Node]) -> "NodeColumns":
        """The columns of nodes that have been checked."""
        index = {node.id: i for i, node in enumerate(nodes)}
        names = (*CAPACITIES, *TRAFFIC_DEFAULTS)
        values = np.array([[getattr(node, name) for node in nodes] for name in names], float)
        columns = NodeColumns(
            ids=[node.id for node in nodes],
            role=np.array([ROLES.index(node.role) for node in nodes], np.int64),
            parent=np.array([-1 if node.parent is None else index[node.parent] for node in nodes], np.int64),
            numbers=dict(zip(names, values, strict=True)),
            multiplexing={i: node.multiplexing for i, node in enumerate(nodes) if node.multiplexing},
            classes={i: node.classes for i, node in enumerate(nodes) if node.classes},
            make_nodes=functools.partial(tuple, tuple(nodes)),
        )
        columns.index = index
        return columns

    @functools.cached_property
    def index(self) -> dict[str, int]:
        """Each node's number, by id."""
        return dict(zip(self.ids, range(len(self.ids)), strict=True))

    @functools.cached_property
    def id_texts(self) -> Texts:
        """The ids as an array."""
        return texts_of(self.ids)

    @functools.cached_property
    def nodes(self) -> tuple[Node, ...]:
        """The nodes as objects."""
        return self.make_nodes() if self.make_nodes else tuple(Node(**record) for record in self.records())

    def both_directions(self, name: str, blank: float) -> Floats:
        """The columns dl_<name> and ul_<name> as [nodes, 2], with `blank` for each blank."""
        values = np.full((len(self.role), 2), blank)
        for direction, column in enumerate((self.numbers.get(f"dl_{name}"), self.numbers.get(f"ul_{name}"))):
            if column is not None:
                np.copyto(values[:, direction], column, where=column == column)
        return values

    def records(self) -> list[dict[str, Any]]:
        """Each node's fields that do not hold their default, in a Node's order. Only without `make_nodes`."""
        ids = self.ids
        records: list[dict[str, Any]] = [
            {"id": name, "role": ROLES[role], "parent": ids[parent]}
            if parent >= 0
            else {"id": name, "role": ROLES[role]}
            for name, role, parent in zip(ids, self.role.tolist(), self.parent.tolist(), strict=True)
        ]
        for name, default in NODE_DEFAULTS.items():
            if name == "multiplexing":
                for i, rule in self.multiplexing.items():
                    records[i][name] = rule
            elif name in self.numbers:
                for record, value in zip(records, self.numbers[name].tolist(), strict=True):
                    if value != default and not math.isnan(value):
                        record[name] = value
        return records
