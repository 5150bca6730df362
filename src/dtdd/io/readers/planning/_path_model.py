"""Which paths a plan or a table of links looks at, from its options and from any saved plan."""

import dataclasses
import logging
from collections.abc import Collection, Sequence

from dtdd.core._errors import InputError, warn
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.io.readers._paths import read_paths
from dtdd.model._paths import PathModel
from dtdd.model.network._node import Node
from dtdd.model.options._planning import LinksRequest, PlanRequest
from dtdd.radio._channel_record import PATH_SETTINGS, ChannelRecord, path_model_of


def _note_of_no_walls(record: ChannelRecord, model: PathModel) -> str:
    if record.scene is None or record.scene.walls or model.table or model.blocked_access != "paths":
        return ""
    note = (
        f"There are no walls to reflect from, so a UE is served only in line of sight; {spelt('buildings')} takes "
        "footprints."
    )
    logging.getLogger("dtdd").info("%s", note)
    return note


def _saved_model(request: LinksRequest | PlanRequest, record: ChannelRecord, frequency_ghz: float) -> PathModel | None:
    """A saved plan's model. Its table of paths gives way to a new scene, and holds only at its own frequency."""
    saved = record.path_model
    if saved is None or saved.table is None or request.paths is not None:
        return saved
    if request.has_scene:
        warn(f"the new scene is traced in place of the saved plan's table of paths; {spelt('paths')} gives that again.")
        return dataclasses.replace(saved, table=None)
    if frequency_ghz != record.radio.frequency_ghz:
        raise InputError(
            f"the saved plan's table of paths is for {in_digits(record.radio.frequency_ghz)} GHz; trace it at "
            f"{in_digits(frequency_ghz)}, and give that with {spelt('paths')}."
        )
    return saved


def read_path_model(
    request: LinksRequest | PlanRequest,
    record: ChannelRecord,
    frequency_ghz: float,
    nodes: Sequence[Node],
    left_out: Collection[str],
) -> tuple[PathModel | None, str]:
    """Return the model of paths, or None for the straight line alone; and an account of what was read and assumed.

    record: with any scene, and the path model of a saved plan. left_out: the ids of sites that were filtered out.
    """
    given = [name for name in PATH_SETTINGS if getattr(request, name) is not None]
    saved = _saved_model(request, record, frequency_ghz)
    if request.paths is None and not record.scene and not saved:
        if request.polarisation and request.rain_mm_h is None:
            raise InputError(
                f"{spelt('polarisation')} is for rain and bounces; give {spelt('rain_mm_h')} or {spelt('buildings')}."
            )
        if given:
            warn(f"{spelt(given[0])} is not used, as there are no {spelt('buildings')} and no {spelt('paths')}.")
        return None, ""
    if not (saved or given or request.has_scene or request.paths is not None):
        warn(
            "the saved plan was made without reflections, and serves blocked UEs at the model's loss, where there may "
            f"be no path. It keeps that model; {spelt('blocked_access', 'paths')} replaces it."
        )
        return None, ""
    polarisation = request.polarisation or (saved.polarisation if saved else setting(request, "polarisation"))
    model = path_model_of(request, polarisation, saved)
    account = ""
    if request.paths is not None:
        table, account = read_paths(request.paths, nodes, left_out)
        model = dataclasses.replace(model, table=table)
    if model.table and (for_tracing := [name for name in given if name in ("reflections", "wall_material")]):
        raise InputError(
            f"{spelt(for_tracing[0])} is for dtdd's own tracing, which a table of paths replaces; drop it."
        )
    if model.blocked_access == "model" and not model.reflections and not model.table:
        return None, ""
    return model, account or _note_of_no_walls(record, model)
