"""Sites' heights above the ground, from altitudes above the sea or from masts on roofs."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, check_number, naming, quote, some, warn
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.geometry._scene import Scene
from dtdd.io.readers.planning._sites import Sites
from dtdd.io.tabular._headers import says_sea_level

_MIN_MAST_M = 0.5
_MAX_MAST_M = 1000.0


def _positions_m(sites: Sites) -> Floats:
    return np.array([(node.x_m, node.y_m) for node in sites.nodes], float)


def _with_heights(sites: Sites, height_m_by_site: Mapping[str, float]) -> Sites:
    nodes = [
        dataclasses.replace(node, height_m=height_m_by_site[node.id]) if node.id in height_m_by_site else node
        for node in sites.nodes
    ]
    return sites._replace(nodes=nodes)


def _advice_on_heights(header: str) -> str:
    """What to do if a column that was taken for altitudes holds heights, unless it says that it does not."""
    if says_sea_level(header):
        return ""
    return f" If they are heights above the ground, add {spelt('columns', {'height_m': header})}."


def _from_altitudes(sites: Sites, scene: Scene | None) -> Sites:
    """The sites, with its altitude less the ground's level as the height of each that has no other."""
    has_height = {node.id for node in sites.nodes if node.height_m is not None} | set(
        sites.notes.get("above_roof_m", ())
    )
    altitude_m = {site: value for site, value in sites.notes.get("altitude_m", {}).items() if site not in has_height}
    if not altitude_m:
        return sites
    header = sites.altitude_header
    if scene is None or not scene.knows_ground:
        warn(
            f"{sites.source}: {quote(header)} gives altitudes above sea level, and is ignored, so those sites have the "
            f"default height. To use it, add {spelt('terrain')}.{_advice_on_heights(header)}"
        )
        return sites
    ground_m = dict(zip((node.id for node in sites.nodes), scene.ground_m(_positions_m(sites)).tolist(), strict=True))
    height_m = {site: round(altitude_m[site] - ground_m[site], 3) for site in ground_m if site in altitude_m}
    if odd := [site for site, mast_m in height_m.items() if not _MIN_MAST_M <= mast_m <= _MAX_MAST_M]:
        raise InputError(
            f"{sites.source}: by {quote(header)}, site {quote(odd[0])} is {in_digits(altitude_m[odd[0]])} m above sea "
            f"level, where the ground is at {ground_m[odd[0]]:.1f} m. Give it and any like it ({len(odd):,} in all) a "
            f"height_m or, if that is the ground's level, add {spelt('ignore', [header])}.{_advice_on_heights(header)}"
        )
    return _with_heights(sites, height_m)


def _from_roofs(sites: Sites, scene: Scene | None) -> Sites:
    """The sites, with a height above the ground for each that gives its height above a roof."""
    mast_m_by_site = sites.notes.get("above_roof_m")
    if not mast_m_by_site:
        return sites
    if scene is None:
        raise InputError(
            f"{sites.source}: a height above a roof needs the roof's; add {spelt('buildings')} or {spelt('surface')}."
        )
    sites_m = _positions_m(sites)
    roofs_m = (scene.cover(sites_m)[1] - scene.ground_m(sites_m)).tolist()
    roof_m = {node.id: own_m for node, own_m in zip(sites.nodes, roofs_m, strict=True) if node.id in mast_m_by_site}
    if roofless := [site for site in roof_m if roof_m[site] == 0]:
        warn(
            f"{sites.source}: {some(roofless)} have a height above a roof and stand on none, so it counts from the "
            "ground."
        )
    for site in roof_m:
        with naming(f"{sites.source}, site {quote(site)}"):
            check_number("above_roof_m", mast_m_by_site[site], 0, 1000)
    return _with_heights(
        sites, {site: math.ceil(1000 * (roof_m[site] + mast_m_by_site[site])) / 1000 for site in roof_m}
    )


def with_heights_from_scene(sites: Sites, scene: Scene | None) -> Sites:
    """The sites, with a height above the ground for each that gives an altitude, or a height above a roof."""
    return _from_roofs(_from_altitudes(sites, scene), scene)
