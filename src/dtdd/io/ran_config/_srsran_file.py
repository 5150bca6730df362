"""A cell's section of the YAML of srsRAN and OCUDU."""

import textwrap
from collections.abc import Mapping
from typing import Any

from dtdd.model.options._gnb import GnbSettings
from dtdd.nr._occasions import SSB_PERIOD_MS
from dtdd.nr._tdd import TddPeriod
from dtdd.nr.gnb._cell import GnbCell
from dtdd.nr.gnb._channel import NrChannel
from dtdd.nr.gnb._srsran import K1_SLOTS, K2_SLOTS

_NARROW_MHZ = 50  # On this bandwidth the default PUCCH takes half the PRBs, which both gNBs refuse.


def _yaml(section: Mapping[str, Any]) -> str:
    """Return nested mappings of numbers and switches as YAML."""

    def entry(key: str, value: Any) -> str:
        if isinstance(value, Mapping):
            return f"{key}:\n" + textwrap.indent(_yaml(value), "  ")
        return f"{key}: {str(value).lower()}\n"

    return "".join(entry(key, value) for key, value in section.items())


def _period(period: TddPeriod) -> dict[str, Any]:
    return {
        "dl_ul_tx_period": period.slots,
        "nof_dl_slots": period.dl_slots,
        "nof_dl_symbols": period.dl_symbols,
        "nof_ul_slots": period.ul_slots,
        "nof_ul_symbols": period.ul_symbols,
    }


def _control_channels(cell: GnbCell) -> dict[str, Any]:
    """Return the settings that the pattern was checked against."""
    pucch = {"min_k1": K1_SLOTS[0], "sr_period_ms": int(cell.settings.sr_period_ms)}
    sections: dict[str, Any] = {"pusch": {"min_k2": K2_SLOTS[0]}, "pucch": pucch}
    if cell.nr.bandwidth_mhz == _NARROW_MHZ:
        pucch["nof_cell_res_set_configs"] = 1
    if not cell.csi_rs_symbols:
        sections["csi"] = {"csi_rs_enabled": False}
        pucch["nof_cell_csi_res"] = 0
    elif cell.csi_rs_symbols > GnbSettings.csi_rs_symbols:
        sections["pdsch"] = {"dmrs_additional_position": 3}
    if cell.settings.coreset_symbols == 1:
        sections["pdcch"] = {"common": {"max_coreset0_duration": 1}, "dedicated": {"coreset1_duration": 1}}
    return sections


def srsran_yaml(cell: GnbCell, channel: NrChannel, prach_index: int) -> str:
    """Return the section `cell_cfg`. The gNB places its SSB itself, at index 0."""
    tdd = _period(cell.periods[0])
    if len(cell.periods) == 2:
        tdd["pattern2"] = _period(cell.periods[1])
    section = {
        "band": channel.band,
        "dl_arfcn": channel.arfcn,
        "common_scs": cell.nr.spacing_khz,
        "channel_bandwidth_MHz": cell.nr.bandwidth_mhz,
        "tdd_ul_dl_cfg": tdd,
        "ssb": {"ssb_period": SSB_PERIOD_MS},
        "prach": {"prach_config_index": prach_index},
        **_control_channels(cell),
    }
    return _yaml({"cell_cfg": section})
