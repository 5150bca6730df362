"""Which equipment each site has, from the option `equipment`, its files and the site list's column."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from dtdd.core._errors import InputError, hint, quote, raise_all, some, warn
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io.readers._equipment import read_profiles
from dtdd.io.tabular._table import key_of
from dtdd.planning.sites._equipment import EquipmentAssignment
from dtdd.radio._equipment import SHIPPED, EquipmentProfile

Equipment = PathLike | Sequence[PathLike]
_ROLES = {"donor": ("donor",), "relay": ("relay",), "ue": ("ue",), "station": ("donor", "relay")}


def _unknown(name: str, known: Mapping[str, EquipmentProfile]) -> str:
    names = [profile.name for profile in known.values()]
    return f"{quote(name)} is not among the profiles {some(names, 12)}.{hint(name, names)}"


def _by_role(names: Sequence[str], known: Mapping[str, EquipmentProfile]) -> dict[str, EquipmentProfile]:
    """NAME is for the stations, or for the UEs if it is their kind. ROLE=NAME overrules it."""
    chosen: dict[str, EquipmentProfile] = {}
    for text in sorted(names, key=lambda text: "=" in text):
        role, _, name = text.rpartition("=")
        if (profile := known.get(key_of(name))) is None:
            raise InputError(f"the equipment {_unknown(name, known)} Nor is there a file of that name.")
        if (roles := _ROLES.get(key_of(role) or ("ue" if profile.is_for_ues else "station"))) is None:
            raise InputError(f"the equipment {quote(text)} is for no role; before the =, write {', '.join(_ROLES)}.")
        chosen |= dict.fromkeys(roles, profile)
    return chosen


def _by_site(
    source: str, named: Mapping[str, str], known: Mapping[str, EquipmentProfile], has_files: bool
) -> dict[str, EquipmentProfile]:
    """An asset list may have such a column for its own use. Then none of its words is a profile."""
    remedy = f"Give their figures in a table, with {spelt('equipment', placeholder='FILE')}."
    if named and not has_files and not any(key_of(name) in known for name in named.values()):
        warn(
            f"{source}: the equipment column is ignored, as {some(sorted(set(named.values())))} name no profile. "
            f"{remedy}"
        )
        return {}
    raise_all(
        [
            f"{source}, site {quote(site)}: the equipment {_unknown(name, known)} {remedy}"
            for site, name in named.items()
            if key_of(name) not in known
        ]
    )
    return {site: known[key_of(name)] for site, name in named.items()}


def files_in(equipment: Equipment) -> list[PathLike]:
    shipped = {key_of(profile.name) for profile in SHIPPED}
    items = [equipment] if isinstance(equipment, str | os.PathLike) else equipment
    return [item for item in items if key_of(str(item)) not in shipped and os.path.isfile(str(item))]  # noqa: PTH113


def assign_equipment(equipment: Equipment, source: str, named: Mapping[str, str]) -> EquipmentAssignment:
    """`named` is the site file's column. A file's only profile for stations, or for UEs, needs no naming."""
    items = [equipment] if isinstance(equipment, str | os.PathLike) else equipment
    files = files_in(equipment)
    own = [profile for path in files for profile in read_profiles(Path(path))]
    known = {key_of(profile.name): profile for profile in (*SHIPPED, *own)}
    kinds = [[profile.name for profile in own if profile.is_for_ues == is_ue] for is_ue in (False, True)]
    sole = [names[0].replace("=", "") for names in kinds if len(names) == 1 and names[0] not in named.values()]
    found = EquipmentAssignment(
        _by_role([*sole, *(str(item) for item in items if item not in files)], known),
        _by_site(source, named, known, bool(files)),
    )
    used = {*found.by_role.values(), *found.by_site.values()}
    if own and not set(own) & used:
        raise InputError(
            f"{files[0]}: no site has any of its profiles; name one, as in {spelt('equipment', own[0].name)}, or give "
            "the site file a column called equipment."
        )
    kinds_in_use = {profile.is_for_ues for profile in used}
    if idle := [profile.name for profile in own if profile.is_for_ues not in kinds_in_use]:
        warn(f"{files[0]}: no site has the profiles {some(idle)}; name one, as in {spelt('equipment', idle[0])}.")
    return found
