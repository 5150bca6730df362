"""The part of `verify` that checks a schedule for a gNB against the limits that all its patterns share."""

from collections.abc import Iterator

from dtdd.core._errors import quote
from dtdd.model.frame._nr_rules import PRACH, SSB
from dtdd.model.options._gnb import gnb_settings
from dtdd.verification._frame_rules import FrameRules
from dtdd.verification._signals import is_index, occasions_in_cycle

_MAX_K1_SLOTS = 15
_SRSRAN_MIN_SLOTS = 4  # Its least k1 and k2.
_SRSRAN_MAX_K2_SLOTS = 11
_OAI_MIN_SPECIAL_SYMBOLS = 3


def _symbols(frame: FrameRules, slot: int, is_up: bool) -> int:
    """The symbols that the pattern gives one direction in a slot."""
    if frame.letter(slot) == "S":
        return frame.window(slot, int(is_up))[1]
    return 14 * (frame.letter(slot) == "DU"[is_up])


def _misplaced_signals(frame: FrameRules) -> Iterator[str]:
    """srsRAN and OCUDU send the SSB of index 0, and take a PRACH of format B4 in full uplink slots."""
    schedule = frame.schedule
    for station, signal, index in dict.fromkeys((room.station, room.signal, room.index) for room in schedule.reserved):
        if signal == SSB and index != 0:
            yield f"{quote(station)} has the SSB index {index}, and the gNB sends index 0"
        if signal == PRACH and index is not None and is_index(PRACH, index):
            slots = {occasion.slot for occasion in occasions_in_cycle(PRACH, index, 120, schedule.slots)}
            if not 112 <= index <= 143 or any(frame.letter(slot) != "U" for slot in slots):
                yield f"{quote(station)} has the PRACH index {index}, which is not of format B4 in full uplink slots"


def ungranted(frame: FrameRules) -> Iterator[str]:
    """Each allocation that lies where the schedule's gNB grants none, and each signal that the gNB cannot have."""
    settings = frame.schedule.settings
    if settings is None or settings.pattern_for is None or frame.pattern is None:
        yield "the schedule's settings name no gNB and pattern"
        return
    is_oai = settings.pattern_for == "oai"
    least = gnb_settings("oai", settings.gnb).min_rxtxtime if is_oai else _SRSRAN_MIN_SLOTS
    min_ul_symbols = _OAI_MIN_SPECIAL_SYMBOLS if is_oai else 14
    longest_run = max(map(len, frame.pattern.letters.replace("S", "D").split("D")))
    k2_slots = range(least, (max(least, longest_run) if is_oai else _SRSRAN_MAX_K2_SLOTS) + 1)
    k1_slots = range(least, (min(least + 7, _MAX_K1_SLOTS) if is_oai else _MAX_K1_SLOTS) + 1)
    for slot, is_up in sorted(
        {(item.slot, frame.is_backhaul(item, item.sender)) for item in frame.schedule.allocations}
    ):
        if not is_up:
            if not any(_symbols(frame, slot + k1, is_up=True) >= (1 if is_oai else 14) for k1 in k1_slots):
                yield f"the downlink in slot {slot} has no uplink slot within the gNB's k1"
        elif _symbols(frame, slot, is_up=True) < min_ul_symbols:
            yield f"the gNB grants no uplink in special slot {slot}"
        elif frame.letter(slot) == "U" and not any(_symbols(frame, slot - k2, is_up=False) for k2 in k2_slots):
            yield f"the uplink in slot {slot} is out of the reach of the gNB's k2"
    if not is_oai:
        yield from _misplaced_signals(frame)
