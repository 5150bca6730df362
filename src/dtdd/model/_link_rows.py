"""The user's table of candidate links, once it has been read."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import place_in_file

# What a row says of its link. BARE leaves it to the model, and ABSENT says that there is no such link.
CAPACITY, SINR, RECEIVED, RSRP, LOSS, BARE, ABSENT = range(7)
LINK_KINDS = ("capacity", "sinr", "received", "rsrp", "loss", "model", "absent")  # As a saved plan names them.
RSRP_SPACING_KHZ = 120


class LinkRows(NamedTuple):
    """A row for each direction of a link that the table gives. Senders and receivers are numbers of sites."""

    source: str
    places: Sequence[str | int]  # Each row's number in the file, or words such as "feature 3".
    sender: Ints
    receiver: Ints
    kind: Ints
    value: Floats  # In the unit of its kind.
    distance_m: Floats  # NaN where not given.
    line_of_sight: Floats  # 1, 0 or NaN.
    fade_margin_db: Floats  # NaN where not given.
    loss_db: Floats  # Where a loss is given, even for a link that is not usable, since it can still interfere.
    band: Mapping[str, float]  # The frequency and bandwidth, if the table states them.
    account: str  # What was read and assumed, for the user.

    def where(self, row: int) -> str:
        """A row's file and place in it, for a message."""
        return place_in_file(self.source, self.places[row])

    def on_bandwidth(self, stated_mhz: float, bandwidth_mhz: float) -> "LinkRows":
        """The rows for another bandwidth. Powers stay, so an SINR and a power per subcarrier fall as it widens."""
        shift_db = 10 * math.log10(stated_mhz / bandwidth_mhz)
        value = np.where(np.isin(self.kind, (SINR, RSRP)), self.value + shift_db, self.value)
        return self._replace(value=value, band={**self.band, "bandwidth_mhz": bandwidth_mhz})

    def with_losses_corrected(self, negate: bool, offset_db: float) -> "LinkRows":
        """The rows with the user's sign and offset applied to every path loss."""
        sign = -1 if negate else 1
        value = np.where(self.kind == LOSS, sign * self.value + offset_db, self.value)
        return self._replace(value=value, loss_db=sign * self.loss_db + offset_db)

    def take(self, rows: Ints) -> "LinkRows":
        """Those rows alone."""
        columns: dict[str, Any] = {
            name: column[rows] for name, column in self._asdict().items() if isinstance(column, np.ndarray)
        }
        return self._replace(places=[self.places[i] for i in rows.tolist()], **columns)
