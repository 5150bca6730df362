"""Which equipment each site has, from the option `equipment`, its files and the site list's column."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from dtdd.core._errors import InputError, hint, quote, raise_all, some, warn
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io.readers.planning._equipment import read_profiles
from dtdd.io.tabular._table import key_of
from dtdd.planning.sites._equipment import EquipmentAssignment
from dtdd.radio._equipment import SHIPPED, EquipmentProfile

_ProfilesByKey = Mapping[str, EquipmentProfile]
_ROLES_MEANT = {"donor": ("donor",), "relay": ("relay",), "ue": ("ue",), "station": ("donor", "relay")}


def _unknown_profile_text(name: str, profiles: _ProfilesByKey) -> str:
    names = [profile.name for profile in profiles.values()]
    return f"{quote(name)} is not among the profiles {some(names, 12)}.{hint(name, names)}"


def _assign_by_role(choices: Sequence[str], profiles: _ProfilesByKey) -> dict[str, EquipmentProfile]:
    """Each role's profile. NAME is for the stations, or for the UEs if it is their kind. ROLE=NAME overrules it."""
    by_role: dict[str, EquipmentProfile] = {}
    for choice in sorted(choices, key=lambda choice: "=" in choice):
        role, _, name = choice.rpartition("=")
        profile = profiles.get(key_of(name))
        if profile is None:
            raise InputError(f"the equipment {_unknown_profile_text(name, profiles)} Nor is there a file of that name.")
        default_role = "ue" if profile.is_for_ues else "station"
        roles = _ROLES_MEANT.get(key_of(role) or default_role)
        if roles is None:
            raise InputError(
                f"the equipment {quote(choice)} is for no role; before the =, write {', '.join(_ROLES_MEANT)}."
            )
        by_role |= dict.fromkeys(roles, profile)
    return by_role


def _assign_by_site(
    source: str, name_by_site: Mapping[str, str], profiles: _ProfilesByKey, has_files: bool
) -> dict[str, EquipmentProfile]:
    """Each site's profile. A column that names none is let be, as an asset list may have one for its own use."""
    remedy = f"Give their figures in a table, with {spelt('equipment', placeholder='FILE')}."
    names = set(name_by_site.values())
    if names and not has_files and not any(key_of(name) in profiles for name in names):
        warn(f"{source}: the equipment column is ignored, as {some(sorted(names))} name no profile. {remedy}")
        return {}
    raise_all(
        [
            f"{source}, site {quote(site)}: the equipment {_unknown_profile_text(name, profiles)} {remedy}"
            for site, name in name_by_site.items()
            if key_of(name) not in profiles
        ]
    )
    return {site: profiles[key_of(name)] for site, name in name_by_site.items()}


def _equipment_files(items: Sequence[PathLike]) -> list[PathLike]:
    """The items that are files. The name of a shipped profile never is."""
    shipped_keys = {key_of(profile.name) for profile in SHIPPED}
    return [item for item in items if key_of(str(item)) not in shipped_keys and os.path.isfile(str(item))]  # noqa: PTH113


def _implied_choices(file_profiles: Sequence[EquipmentProfile], handed_out: Sequence[str]) -> list[str]:
    """The names of the files' only profile for stations and only one for UEs, unless the site list hands them out."""
    choices = []
    for is_for_ues in (False, True):
        names = [profile.name for profile in file_profiles if profile.is_for_ues == is_for_ues]
        if len(names) == 1 and names[0] not in handed_out:
            choices.append(names[0].replace("=", ""))
    return choices


def _check_profiles_used(
    file: PathLike, file_profiles: Sequence[EquipmentProfile], assignment: EquipmentAssignment
) -> None:
    """Refuse files of which no profile is used, and warn if they have some for stations or UEs and those use none."""
    used = {*assignment.by_role.values(), *assignment.by_site.values()}
    if used.isdisjoint(file_profiles):
        raise InputError(
            f"{file}: no site has any of its profiles; name one, as in {spelt('equipment', file_profiles[0].name)}, or "
            "give the site file a column called equipment."
        )
    kinds_in_use = {profile.is_for_ues for profile in used}
    if unused := [profile.name for profile in file_profiles if profile.is_for_ues not in kinds_in_use]:
        warn(f"{file}: no site has the profiles {some(unused)}; name one, as in {spelt('equipment', unused[0])}.")


def assign_equipment(
    equipment: PathLike | Sequence[PathLike], source: str, name_by_site: Mapping[str, str], saved: EquipmentAssignment
) -> EquipmentAssignment:
    """Give roles and sites their profiles.

    equipment: the option, whose items are files of profiles, NAME or ROLE=NAME.
    source, name_by_site: the site file's name, and its column of equipment.
    saved: what a saved plan had. It stands wherever the option says nothing else.
    """
    items = [equipment] if isinstance(equipment, str | os.PathLike) else equipment
    files = _equipment_files(items)
    file_profiles = [profile for path in files for profile in read_profiles(Path(path))]
    profiles = {key_of(profile.name): profile for profile in (*saved.profiles(), *SHIPPED, *file_profiles)}
    redefined = {profile.name: profile for profile in file_profiles}
    saved_by_role = {role: redefined.get(profile.name, profile) for role, profile in saved.by_role.items()}
    saved_by_site = {site: redefined.get(profile.name, profile) for site, profile in saved.by_site.items()}
    handed_out = [*name_by_site.values(), *(profile.name for profile in saved_by_site.values())]
    choices = _implied_choices(file_profiles, handed_out) + [str(item) for item in items if item not in files]
    assignment = EquipmentAssignment(
        by_role=saved_by_role | _assign_by_role(choices, profiles),
        by_site=saved_by_site | _assign_by_site(source, name_by_site, profiles, has_files=bool(files)),
    )
    if file_profiles:
        _check_profiles_used(files[0], file_profiles, assignment)
    return assignment
