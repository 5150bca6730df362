"""Where a 120 kHz carrier and its SSB lie in an FR2 band: TS 38.104, 5.4.2 and 5.4.3."""

import math
from typing import NamedTuple

from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt, spelt_apart
from dtdd.model.frame._frame import NrFrame
from dtdd.model.network._network import Network
from dtdd.model.options._radio import recorded_radio
from dtdd.nr.gnb._targets import GnbTarget

# TS 38.104, Table 5.2-2, in MHz. Of two bands that overlap, the one that is listed first is taken.
_BANDS_MHZ = {
    257: (26_500, 29_500),
    258: (24_250, 27_500),
    260: (37_000, 40_000),
    259: (39_500, 43_500),
    261: (27_500, 28_350),
    262: (47_200, 48_200),
    263: (57_000, 71_000),
}
_FIRST_ARFCN = 2_016_667
_FIRST_MHZ = 24_250.08
_MHZ_PER_ARFCN = 0.06
_ARFCNS_PER_SUBCARRIER = 2
_ARFCNS_PER_PRB = 24
_ARFCNS_PER_GSCN = 288  # The SSB's raster of 17.28 MHz, which also starts at the first ARFCN.
_SSB_PRBS = 20


class NrChannel(NamedTuple):
    """A carrier's band, and its frequencies as NR-ARFCNs."""

    band: int
    arfcn: int  # Of its centre.
    point_a_arfcn: int  # Of its lowest subcarrier.
    ssb_arfcn: int  # Of the centre of the lowest SSB on the synchronisation raster that lies within it.

    @property
    def centre_mhz(self) -> float:
        """The frequency of its centre."""
        return _FIRST_MHZ + (self.arfcn - _FIRST_ARFCN) * _MHZ_PER_ARFCN

    @property
    def ssb_first_prb(self) -> int:
        """The PRB in which the SSB starts."""
        return (self.ssb_arfcn - self.point_a_arfcn) // _ARFCNS_PER_PRB - _SSB_PRBS // 2


def _in_band(band: int, frequency_mhz: float, nr: NrFrame) -> NrChannel:
    """Return the channel on the 120 kHz raster that is nearest to a frequency, and lies wholly in a band."""
    low_mhz, high_mhz = _BANDS_MHZ[band]

    def in_subcarriers(mhz: float) -> float:
        return (mhz - _FIRST_MHZ) / (_MHZ_PER_ARFCN * _ARFCNS_PER_SUBCARRIER)

    lowest = math.ceil(in_subcarriers(low_mhz + nr.bandwidth_mhz / 2))
    highest = math.floor(in_subcarriers(high_mhz - nr.bandwidth_mhz / 2))
    arfcn = _FIRST_ARFCN + _ARFCNS_PER_SUBCARRIER * min(max(round(in_subcarriers(frequency_mhz)), lowest), highest)
    point_a = arfcn - nr.blocks * _ARFCNS_PER_PRB // 2
    lowest_ssb = point_a + _SSB_PRBS * _ARFCNS_PER_PRB // 2
    return NrChannel(band, arfcn, point_a, lowest_ssb + (_FIRST_ARFCN - lowest_ssb) % _ARFCNS_PER_GSCN)


def nr_channel(network: Network, target: GnbTarget) -> NrChannel:
    """Return the channel for a network's frequency, or raise InputError if that is in no band that a gNB has."""
    frequency_ghz = target.settings.frequency_ghz or recorded_radio(network.channel).frequency_ghz
    frequency_mhz = round(1000 * frequency_ghz, 6)
    bands = [band for band, (low_mhz, high_mhz) in _BANDS_MHZ.items() if low_mhz <= frequency_mhz <= high_mhz]
    channels = [_in_band(band, frequency_mhz, target.nr) for band in bands if band in target.gnb.bands]
    if channels:
        return min(channels, key=lambda channel: round(abs(channel.centre_mhz - frequency_mhz)))
    where = f"is in band n{bands[0]}, which {target.gnb.name} does not have" if bands else "is in no NR band of FR2"
    spans = (
        f"n{band} ({_BANDS_MHZ[band][0] / 1000:g} to {_BANDS_MHZ[band][1] / 1000:g} GHz)" for band in target.gnb.bands
    )
    flag = spelt_apart(command_line="--frequency-ghz", python='radio={"frequency_ghz": ...}')
    remedy = f"give {spelt('gnb')} a frequency_ghz" if target.settings.frequency_ghz else f"plan with {flag}"
    raise InputError(f"{frequency_ghz:g} GHz {where}; {remedy} in {', '.join(spans)}.")
