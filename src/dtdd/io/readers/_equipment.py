"""Tables of equipment profiles."""

from pathlib import Path
from typing import Any

from dtdd.core._errors import InputError, naming, quote
from dtdd.core._paths import PathLike
from dtdd.io.readers._layers import read_layers
from dtdd.io.readers._network import records_of
from dtdd.io.readers._rate_table import read_rate_table
from dtdd.io.readers._roles import ROLE_OF
from dtdd.io.tabular import _fields
from dtdd.io.tabular._headers import recogniser
from dtdd.io.tabular._reading import Reading
from dtdd.io.tabular._table import BLANKS, key_of
from dtdd.model.network._network import Network
from dtdd.model.options._radio import RateTable
from dtdd.radio._equipment import NR_TABLES, EquipmentProfile


def _rate_table(text: str, folder: Path) -> RateTable | str:
    if text.lower() in BLANKS or text.lower() in NR_TABLES:
        return () if text.lower() in BLANKS else text.lower()
    if Path(text).name != text:  # A file may come from anyone, so it reaches no further than its own folder.
        raise InputError(
            f"rate_table is {quote(text)}; name a file in the same folder, or one of {', '.join(NR_TABLES)}."
        )
    return read_rate_table(folder / text)


def _profile(record: dict[str, Any], folder: Path) -> EquipmentProfile:
    role = key_of(record.pop("role", "station"))
    if role != "station" and role not in ROLE_OF:
        raise InputError(f"role is {quote(role)}; write station or ue.")
    table = _rate_table(record.pop("rate_table", ""), folder)
    return EquipmentProfile(**record, is_for_ues=ROLE_OF.get(role) == "ue", rate_table=table)


def read_profiles(path: PathLike) -> list[EquipmentProfile]:
    layers = read_layers(path, recogniser(_fields.EQUIPMENT))
    if isinstance(layers, Network):
        raise InputError(f"{path}: this is a network; give a table with a row for each kind of equipment.")
    table = layers.points
    profiles = dict[str, EquipmentProfile]()
    reading = Reading(table, _fields.EQUIPMENT)
    reading.required("name")
    reading.taken.clear()
    records = records_of(reading, reading.fields)
    reading.finish()
    for i, record in enumerate(records):
        with naming(table.where(i)):
            if key_of(record["name"]) in profiles:
                raise InputError(f"{quote(record['name'])} is there twice; give each profile its own name.")
            if record.keys() == {"name"}:
                raise InputError(f"{quote(record['name'])} has a name and no figures; give some, or remove the row.")
            profiles[key_of(record["name"])] = _profile(dict(record), Path(path).parent)
    return list(profiles.values())
