"""What makes a list of nodes a network."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from dtdd.core._errors import InputError, check_choice, check_number, hint, quote, raise_all, some
from dtdd.core._limits import LARGEST, MAX_NODES, MAX_PANELS, SMALLEST
from dtdd.core._text import in_digits
from dtdd.model._names import DIRECTIONS, MULTIPLEXING
from dtdd.model.network._node import ROLES, TRAFFIC_DEFAULTS, Alternative, LinkBudget, Node, TrafficClass

LONGEST_NAME = 1000
RANGES = {
    "x_m": (-1e9, 1e9),
    "y_m": (-1e9, 1e9),
    "height_m": (0.0, 1e5),
    "latitude": (-90.0, 90.0),
    "longitude": (-180.0, 180.0),
    "power_dbm": (-50.0, 100.0),
    "noise_figure_db": (0.0, 50.0),
    "azimuth_deg": (-360.0, 360.0),
    "tilt_deg": (-90.0, 90.0),
}
_BUDGET_FIGURES = ("path_loss_db", "tx_gain_db", "rx_gain_db", "interference_dbm", "noise_dbm", "sinr_db", "margin_db")
_SURROGATE = re.compile("[\ud800-\udfff]")


def array_shape(text: object, name: str = "array") -> tuple[int, int]:
    """Rows and columns of a planar array written as "8x8", or as a square number of elements."""
    match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[xX*\u00d7]\s*(\d{1,4}))?\s*", str(text))
    if match:
        first = int(match[1])
        rows, columns = (first, int(match[2])) if match[2] else (math.isqrt(first),) * 2
        if 1 <= rows <= 64 and 1 <= columns <= 64 and (match[2] or rows * columns == first):
            return rows, columns
    raise InputError(f"{name} is {quote(text)}; write rows x columns, each from 1 to 64, such as 8x8.")


def check_amount(name: str, value: object) -> None:
    """Raise InputError unless a capacity, weight, demand or guarantee is 0 or within the limits."""
    if type(value) is float and SMALLEST <= value <= LARGEST:
        return
    check_number(name, value, 0, LARGEST)
    if 0 < value < SMALLEST:  # type: ignore[operator]
        raise InputError(f"{name} is {quote(value)}; give 0, or at least {in_digits(SMALLEST)}.")


def _check_name(name: str, value: object) -> None:
    if not isinstance(value, str) or not value.strip() or len(value) > LONGEST_NAME or _SURROGATE.search(value):
        raise InputError(f"{name} is {quote(value)}; give some text of at most 1,000 characters.")


def _check_traffic(traffic: Node | TrafficClass) -> None:
    for direction in DIRECTIONS:
        weight, demand, min_mbps = (
            getattr(traffic, f"{direction}_{field}") for field in ("weight", "demand_mbps", "min_mbps")
        )
        check_amount(f"{direction}_weight", weight)
        if demand is not None:
            check_amount(f"{direction}_demand_mbps", demand)
        if min_mbps == 0:
            continue
        check_amount(f"{direction}_min_mbps", min_mbps)
        if weight == 0:
            raise InputError(
                f"{direction}_min_mbps is {in_digits(min_mbps)} but {direction}_weight is 0, which means no such flow; "
                "give the flow a weight or remove the guarantee."
            )
        if demand is not None and min_mbps > demand:
            raise InputError(
                f"{direction}_min_mbps ({in_digits(min_mbps)}) is above {direction}_demand_mbps ({in_digits(demand)}); "
                "lower the guarantee or raise the demand."
            )


def _check_ue(node: Node) -> None:
    _check_traffic(node)
    for traffic in node.classes:
        if not isinstance(traffic, TrafficClass):
            raise InputError(f"classes holds {quote(traffic)}; give TrafficClass objects.")
        _check_name("a class name", traffic.name)
        _check_traffic(traffic)
    if node.classes:
        if len({traffic.name for traffic in node.classes}) < len(node.classes):
            raise InputError("two traffic classes have the same name; rename one.")
        for name, default in TRAFFIC_DEFAULTS.items():
            if getattr(node, name) != default:
                raise InputError(f"{name} is set beside traffic classes; move it into a class.")
    for alternative in node.alternatives:
        if not isinstance(alternative, Alternative):
            raise InputError(f"alternatives holds {quote(alternative)}; give Alternative objects.")
        _check_name("an alternative's parent", alternative.parent)
        check_amount("an alternative's dl_capacity_mbps", alternative.dl_capacity_mbps)
        check_amount("an alternative's ul_capacity_mbps", alternative.ul_capacity_mbps)


def _check_station(node: Node) -> None:
    for name, default in TRAFFIC_DEFAULTS.items():
        value = getattr(node, name)
        if value != default and value != 0:
            raise InputError(f"{name} is {quote(value)}, but only a UE has flows; move it to a UE.")
    if node.classes or node.alternatives:
        raise InputError("only a UE has traffic classes or alternatives; remove them.")
    if node.role == "donor" and node.parent is not None:
        raise InputError(f"a donor is wired, yet its parent is {quote(node.parent)}; make it a relay.")
    if node.role == "relay" and node.parent is None and (node.dl_capacity_mbps or node.ul_capacity_mbps):
        raise InputError(
            "this relay has a capacity but no parent; name its parent, or clear the capacities to mark it unreachable."
        )


def _check_budget(name: str, budget: object) -> None:
    if not isinstance(budget, LinkBudget):
        raise InputError(f"{name} is {quote(budget)}; give a LinkBudget.")
    for field in _BUDGET_FIGURES:
        if (value := getattr(budget, field)) is not None and not (type(value) is float and -1000 <= value <= 1000):
            check_number(f"{name}'s {field}", value, -1000, 1000)


def check_node(node: Node) -> None:
    """Check what can be known from one node alone."""
    _check_name("id", node.id)
    check_choice("role", node.role, ROLES)
    if node.parent is not None:
        _check_name("parent", node.parent)
    for name in ("dl_capacity_mbps", "ul_capacity_mbps"):
        if (capacity := getattr(node, name)) is not None:
            check_amount(name, capacity)
    for name, (low, high) in RANGES.items():
        if (value := getattr(node, name)) is not None:
            check_number(name, value, low, high)
    for first, second in (("x_m", "y_m"), ("latitude", "longitude")):
        if (getattr(node, first) is None) != (getattr(node, second) is None):
            raise InputError(f"only one of {first} and {second} is given; give both or neither.")
    for name in ("dl_budget", "ul_budget"):
        if (budget := getattr(node, name)) is not None:
            _check_budget(name, budget)
    if node.panels is not None and node.panels not in range(1, MAX_PANELS + 1):
        raise InputError(f"panels is {quote(node.panels)}; give a whole number from 1 to {MAX_PANELS}.")
    if node.equipment is not None:
        _check_name("equipment", node.equipment)
    if node.array is not None:
        array_shape(node.array)
    if node.multiplexing is not None:
        check_choice("multiplexing", node.multiplexing, MULTIPLEXING)
        if node.role != "relay":
            raise InputError("multiplexing applies to relays only; remove it here.")
    (_check_ue if node.role == "ue" else _check_station)(node)


def _parent_problems(nodes: Sequence[Node], by_id: dict[str, Node]) -> Iterator[str]:
    hints = 10  # Finding a near name is slow, and only the first problems are shown.
    for node in nodes:
        for parent in (node.parent, *(alternative.parent for alternative in node.alternatives)):
            if parent is not None and parent not in by_id:
                hints -= 1
                advice = (
                    hint(parent, (station.id for station in nodes if station.role != "ue" and station is not node))
                    if hints >= 0
                    else ""
                )
                yield f"node {quote(node.id)}: unknown parent {quote(parent)}; add it or correct the id.{advice}"
            elif parent is not None and by_id[parent].role == "ue":
                yield f"node {quote(node.id)}: its parent {quote(parent)} is a UE; use a donor or a relay."


def _cycle_problems(by_id: dict[str, Node]) -> Iterator[str]:
    walked: dict[str, int] = {}
    for walk, start in enumerate(by_id):
        path = []
        current: str | None = start
        while current is not None and current not in walked:
            walked[current] = walk
            path.append(current)
            current = by_id[current].parent
        if current is not None and walked[current] == walk:
            yield (
                f"the parents of {some(path[path.index(current) :])} form a cycle; "
                "give one of them a parent that leads to a donor."
            )


def check_nodes(nodes: Sequence[Node]) -> None:
    """Raise InputError, listing the offenders, unless the nodes form trees."""
    if not nodes:
        raise InputError("the network is empty; it needs at least a donor.")
    if len(nodes) > MAX_NODES:
        raise InputError(f"{len(nodes):,} nodes are past the limit of {MAX_NODES:,}; split the network by donor.")
    problems = []
    for node in nodes:
        if not isinstance(node, Node):
            raise InputError(f"{quote(node)} is not a Node; use dtdd.load for dictionaries.")
        try:
            check_node(node)
        except InputError as error:
            problems.append(f"node {quote(node.id)}: {error}")
    raise_all(problems)
    raise_all(
        [
            f"duplicate id {quote(name)}: {count} nodes have it; give each node its own id."
            for name, count in Counter(node.id for node in nodes).items()
            if count > 1
        ]
    )
    by_id = {node.id: node for node in nodes}
    raise_all(list(_parent_problems(nodes, by_id)))
    raise_all(list(_cycle_problems(by_id)))
    if not any(node.role == "donor" for node in nodes):
        raise InputError("the network has no donor; give the wired station the role 'donor'.")
