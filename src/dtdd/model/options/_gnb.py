"""The settings of a real gNB that decide which TDD patterns it starts with, and what it grants in them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dtdd.core._errors import InputError, check_names, check_number, check_whole, quote
from dtdd.core._options import NamedValues, Number

_SRSRAN_SETTINGS = ("sr_period_ms", "coreset_symbols", "csi_rs_symbols", "frequency_ghz")
SETTINGS_OF_GNB = {"srsran": _SRSRAN_SETTINGS, "ocudu": _SRSRAN_SETTINGS, "oai": ("min_rxtxtime", "frequency_ghz")}
GNBS = tuple(SETTINGS_OF_GNB)


@dataclass(frozen=True, kw_only=True)
class GnbSettings:
    """A gNB's own settings. The defaults are those of srsRAN and OCUDU, and of OpenAirInterface's FR2 example."""

    sr_period_ms: float = 20  # Of scheduling requests.
    coreset_symbols: float = 2
    csi_rs_symbols: float = 9  # 0 without CSI-RS, or 11 with DMRS additional position 3.
    min_rxtxtime: int = 6  # OpenAirInterface's least k1 and k2, in slots.
    frequency_ghz: float | None = None  # In place of the network's own.

    def __post_init__(self) -> None:
        check_number("sr_period_ms", self.sr_period_ms, 0.125, 640)
        check_number("coreset_symbols", self.coreset_symbols, 1, 3)
        check_number("csi_rs_symbols", self.csi_rs_symbols, 0, 13)
        if isinstance(self.min_rxtxtime, float) and self.min_rxtxtime % 1 == 0:  # As a flag gives it.
            object.__setattr__(self, "min_rxtxtime", int(self.min_rxtxtime))
        check_whole("min_rxtxtime", self.min_rxtxtime, 1, 15)
        if self.frequency_ghz is not None:
            check_number("frequency_ghz", self.frequency_ghz, 0.5, 100)


class GnbValues(NamedValues):
    """A gNB's settings, as a dictionary or as the GnbSettings that one became."""

    def check(self, name: str, value: Any) -> None:
        """Refuse anything else."""
        if not isinstance(value, GnbSettings):
            super().check(name, value)


def _number(name: str, value: Any) -> Any:
    try:
        return Number().parse(name, value) if isinstance(value, str) else value
    except ValueError as error:
        raise InputError(f"the gNB's {name}: {error}") from None


def gnb_settings(
    kind: str, values: Mapping[str, Any] | GnbSettings | None, base: GnbSettings | None = None
) -> GnbSettings:
    """The settings of one kind of gNB: a user's values, which may be text, in place of those of `base`."""
    if isinstance(values, GnbSettings):
        return values
    if not isinstance(values, Mapping | None):
        raise InputError(f"gnb is {quote(values)}; give a dictionary.")
    check_names("gNB setting", values or {}, [field.name for field in dataclasses.fields(GnbSettings)])
    for name in (name for name in values or {} if name not in SETTINGS_OF_GNB[kind]):
        raise InputError(f"{kind} has no setting {name}; it takes {', '.join(SETTINGS_OF_GNB[kind])}.")
    changes = {name: _number(name, value) for name, value in (values or {}).items()}
    return dataclasses.replace(base or GnbSettings(), **changes)
