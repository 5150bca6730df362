"""A cell's section of OpenAirInterface's libconfig."""

import textwrap
from collections.abc import Mapping

from dtdd.nr._tdd import TddPeriod
from dtdd.nr.gnb._cell import SLOTS_PER_MS, GnbCell
from dtdd.nr.gnb._channel import NrChannel
from dtdd.nr.gnb._oai import PERIODS_MS

_NUMEROLOGY = 3  # 120 kHz.
_SSB_EVERY_20_MS = 2
_MAX_PRBS = 275
_CORESET_PRBS = 24


def _lines(values: Mapping[str, object], indent: int) -> str:
    return textwrap.indent("".join(f"{key} = {value};\n" for key, value in values.items()), " " * indent)


def _period(period: TddPeriod, suffix: str) -> dict[str, int]:
    return {
        f"dl_UL_TransmissionPeriodicity{suffix}": PERIODS_MS.index(period.slots / SLOTS_PER_MS),
        f"nrofDownlinkSlots{suffix}": period.dl_slots,
        f"nrofDownlinkSymbols{suffix}": period.dl_symbols,
        f"nrofUplinkSlots{suffix}": period.ul_slots,
        f"nrofUplinkSymbols{suffix}": period.ul_symbols,
    }


def _whole_carrier_riv(prbs: int) -> int:
    """Return the resource indication value of a bandwidth part that spans the carrier: TS 38.214, 5.1.2.2.2."""
    if prbs - 1 <= _MAX_PRBS // 2:
        return _MAX_PRBS * (prbs - 1)
    return _MAX_PRBS * (_MAX_PRBS - prbs + 1) + _MAX_PRBS - 1


def _carrier(prefix: str, channel: NrChannel, prbs: int) -> dict[str, int]:
    """Return the keys that the downlink ("dl") and the uplink ("ul") both have."""
    return {
        f"{prefix}_frequencyBand": channel.band,
        f"{prefix}_offstToCarrier": 0,
        f"{prefix}_subcarrierSpacing": _NUMEROLOGY,
        f"{prefix}_carrierBandwidth": prbs,
        f"initial{prefix.upper()}BWPlocationAndBandwidth": _whole_carrier_riv(prbs),
        f"initial{prefix.upper()}BWPsubcarrierSpacing": _NUMEROLOGY,
    }


def oai_libconfig(cell: GnbCell, channel: NrChannel, ssb_index: int, prach_index: int) -> str:
    """Return the section `gNBs`."""
    prbs = cell.nr.blocks
    common = {
        "absoluteFrequencySSB": channel.ssb_arfcn,
        "dl_absoluteFrequencyPointA": channel.point_a_arfcn,
        **_carrier("dl", channel, prbs),
        # TS 38.213, Table 13-8: CORESET 0 starts with the SSB at index 0, and 4 PRBs below it at index 1.
        "initialDLBWPcontrolResourceSetZero": int(channel.ssb_first_prb + _CORESET_PRBS > prbs),
        **_carrier("ul", channel, prbs),
        "prach_ConfigurationIndex": prach_index,
        "msg1_SubcarrierSpacing": _NUMEROLOGY,
        "ssb_PositionsInBurst_Bitmap": 1 << ssb_index if ssb_index < 31 else f"{1 << ssb_index:#x}L",
        "ssb_periodicityServingCell": _SSB_EVERY_20_MS,
        "subcarrierSpacing": _NUMEROLOGY,
        "referenceSubcarrierSpacing": _NUMEROLOGY,
        **_period(cell.periods[0], ""),
    }
    body = _lines(common, 4)
    if len(cell.periods) == 2:
        body += "    pattern2: {\n" + _lines(_period(cell.periods[1], "2"), 6) + "    };\n"
    timing = _lines({"min_rxtxtime": cell.settings.min_rxtxtime}, 2)
    return f"gNBs = ({{\n{timing}  servingCellConfigCommon = ({{\n{body}  }});\n}});\n"
