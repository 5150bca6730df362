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
    if known := next((one for one in node.alternatives if one.parent == parent), None):
        others = tuple(one for one in node.alternatives if one is not known)
        return {**_NO_BUDGETS, **{name: getattr(known, name) for name in CAPACITIES}, "alternatives": others}
    if node.parent is not None and (kept := [name for name in CAPACITIES if name not in changes]):
        warn(
            f"{quote(node.id)} keeps the {' and '.join(kept)} of its link to {quote(node.parent)}; give those of the "
            f"link to {quote(parent)} too, or have dtdd.plan work them out."
        )
    return dict(_NO_BUDGETS)


def _renamed(node: Node, old: str, new: str) -> Node:
    others = tuple(dataclasses.replace(one, parent=new) if one.parent == old else one for one in node.alternatives)
    return dataclasses.replace(node, parent=new if node.parent == old else node.parent, alternatives=others)


def with_changes(nodes: Sequence[Node], node_id: object, given: Mapping[str, Any], has_channel: bool) -> list[Node]:
    name = as_id(node_id)
    ids = [node.id for node in nodes]
    if name not in ids:
        raise InputError(f"{quote(name)} is not a node; check its id.{hint(name, ids)}")
    check_names("field of a node", given, list(NODE_DEFAULTS))
    at = ids.index(name)
    changes = {field: _as_stored(field, value) for field, value in given.items()}
    node = nodes[at]
    changed = list(nodes)
    if changes.get("role") == "donor":
        changes = {"parent": None, "multiplexing": None} | changes
    if changes.get("parent", node.parent) != node.parent:
        changes = _new_link(node, changes) | changes
    changed[at] = dataclasses.replace(node, **changes)
    if changed[at].id == name:
        return changed
    if has_channel:
        raise InputError(f"this network's channel follows from its ids, so {quote(name)} must keep its own.")
    return [_renamed(one, name, changed[at].id) for one in changed]
