"""Tables of equipment profiles."""

from pathlib import Path
from typing import Any

from dtdd.core._errors import InputError, naming, quote
from dtdd.core._paths import PathLike
from dtdd.io.readers._layers import read_layers
from dtdd.io.readers._nodes import read_records
from dtdd.io.readers._patterns import read_pattern
from dtdd.io.readers._rate_table import read_rate_table
from dtdd.io.tabular._fields import EQUIPMENT_FIELDS, ROLE_BY_WORD
from dtdd.io.tabular._headers import header_test
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import BLANKS, key_of
from dtdd.model.network._network import Network
from dtdd.model.options._radio import RateTable
from dtdd.radio._equipment import NR_TABLES, EquipmentProfile

_BEAMWIDTHS = ("azimuth_beamwidth_deg", "elevation_beamwidth_deg")
_ANTENNA_BY_WORD = {
    **dict.fromkeys(("dish", "fixed", "parabolic", "horn"), "dish"),
    **dict.fromkeys(("steerable", "steerablebeam", "steered", "beamforming", "phasedarray", "array"), "steerable"),
}


def _file_beside(column: str, text: str, folder: Path, or_else: str = "") -> Path:
    """The file that a cell names. A table may come from anyone, so it reaches no further than its own folder."""
    if Path(text).name != text:
        raise InputError(f"{column} is {quote(text)}; name a file in the same folder{or_else}.")
    return folder / text


def _resolve_rate_table(text: str, folder: Path) -> RateTable | str:
    """What a cell under rate_table stands for: no table, the name of an NR MCS table, or the rows of a file."""
    if text.lower() in BLANKS:
        return ()
    if text.lower() in NR_TABLES:
        return text.lower()
    return read_rate_table(_file_beside("rate_table", text, folder, f", or one of {', '.join(NR_TABLES)}"))


def _antenna_figures(record: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The fields of a profile that its row's gain, beamwidths, pattern and kind of antenna stand for."""
    figures = {name: record.get(name, record.get("beamwidth_deg")) for name in _BEAMWIDTHS}
    figures["gain_dbi"] = record.get("gain_dbi")
    if record.get("pattern", "").lower() not in BLANKS:
        pattern = read_pattern(_file_beside("pattern", record["pattern"], folder))
        figures["pattern"] = (pattern.horizontal, pattern.vertical)
        figures["gain_dbi"] = record.get("gain_dbi", pattern.gain_dbi)
    if word := record.get("antenna"):
        if key_of(word) not in _ANTENNA_BY_WORD:
            raise InputError(f"antenna is {quote(word)}; write dish or steerable.")
        figures["antenna"] = _ANTENNA_BY_WORD[key_of(word)]
    return figures


def _profile_from_record(record: dict[str, Any], folder: Path) -> EquipmentProfile:
    role = key_of(record.get("role", "station"))
    if role != "station" and role not in ROLE_BY_WORD:
        raise InputError(f"role is {quote(role)}; write station or ue.")
    rate_table = _resolve_rate_table(record.get("rate_table", ""), folder)
    read_apart = ("role", "rate_table", "beamwidth_deg", "pattern", "antenna")
    figures = {name: value for name, value in record.items() if name not in read_apart}
    figures |= _antenna_figures(record, folder)
    return EquipmentProfile(**figures, is_for_ues=ROLE_BY_WORD.get(role) == "ue", rate_table=rate_table)


def read_profiles(path: PathLike) -> list[EquipmentProfile]:
    """Read a table that has a row for each kind of equipment."""
    layers = read_layers(path, header_test(EQUIPMENT_FIELDS))
    if isinstance(layers, Network):
        raise InputError(f"{path}: this is a network; give a table with a row for each kind of equipment.")
    table = layers.points
    reader = TableReader(table, EQUIPMENT_FIELDS)
    reader.read_required("name")
    reader.used.clear()  # So that the same column is found again.
    records = read_records(reader, reader.fields)
    reader.finish()
    profiles: dict[str, EquipmentProfile] = {}
    for i, record in enumerate(records):
        name = record["name"]
        with naming(table.where(i)):
            if key_of(name) in profiles:
                raise InputError(f"{quote(name)} is there twice; give each profile its own name.")
            if record.keys() == {"name"}:
                raise InputError(f"{quote(name)} has a name and no figures; give some, or remove the row.")
            profiles[key_of(name)] = _profile_from_record(record, Path(path).parent)
    return list(profiles.values())
