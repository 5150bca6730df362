"""Change one node, and whatever must change with it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from dtdd.core._errors import InputError, check_names, hint, quote, warn
from dtdd.core._ids import as_id
from dtdd.core._tables import as_cell
from dtdd.model.network._columns import CAPACITIES, NODE_DEFAULTS
from dtdd.model.network._node import Node

_NO_BUDGETS = {"dl_budget": None, "ul_budget": None}


def _as_stored(name: str, value: Any) -> Any:
    value = as_cell(value)
    if value is None:
        return None if NODE_DEFAULTS[name] is dataclasses.MISSING else NODE_DEFAULTS[name]
    return as_id(value) if name in ("id", "parent") else tuple(value) if isinstance(value, list) else value


def _new_link(node: Node, changes: Mapping[str, Any]) -> dict[str, Any]:
    """What a node's link becomes under another parent, where the changes do not say."""
    parent = changes["parent"]
    if parent is None:
        return _NO_BUDGETS | dict.fromkeys(CAPACITIES)
    if known := next((alternative for alternative in node.alternatives if alternative.parent == parent), None):
        alternatives = tuple(alternative for alternative in node.alternatives if alternative is not known)
        return {**_NO_BUDGETS, **{name: getattr(known, name) for name in CAPACITIES}, "alternatives": alternatives}
    if node.parent is not None and (unstated := [name for name in CAPACITIES if name not in changes]):
        warn(
            f"{quote(node.id)} keeps the {' and '.join(unstated)} of its link to {quote(node.parent)}; give those of "
            f"the link to {quote(parent)} too, or have dtdd.plan work them out."
        )
    return dict(_NO_BUDGETS)


def _renamed(node: Node, old_id: str, new_id: str) -> Node:
    alternatives = tuple(
        dataclasses.replace(alternative, parent=new_id) if alternative.parent == old_id else alternative
        for alternative in node.alternatives
    )
    return dataclasses.replace(node, parent=new_id if node.parent == old_id else node.parent, alternatives=alternatives)


def with_changes(nodes: Sequence[Node], node_id: object, given: Mapping[str, Any], has_channel: bool) -> list[Node]:
    """The nodes with some fields of one changed, and with its children renamed if its id is."""
    name = as_id(node_id)
    ids = [node.id for node in nodes]
    if name not in ids:
        raise InputError(f"{quote(name)} is not a node; check its id.{hint(name, ids)}")
    check_names("field of a node", given, list(NODE_DEFAULTS))
    index = ids.index(name)
    changes = {field: _as_stored(field, value) for field, value in given.items()}
    node = nodes[index]
    changed = list(nodes)
    if changes.get("role") == "donor":
        changes = {"parent": None, "multiplexing": None} | changes
    if changes.get("parent", node.parent) != node.parent:
        changes = _new_link(node, changes) | changes
    changed[index] = dataclasses.replace(node, **changes)
    if changed[index].id == name:
        return changed
    if has_channel:
        raise InputError(f"this network's channel follows from its ids, so {quote(name)} must keep its own.")
    return [_renamed(other_node, name, changed[index].id) for other_node in changed]
