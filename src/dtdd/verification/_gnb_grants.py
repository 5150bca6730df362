"""The part of `verify` that checks a schedule for a gNB against the limits that all its patterns share."""

from collections.abc import Iterator
from typing import NamedTuple

from dtdd.core._errors import quote
from dtdd.model.frame._nr_rules import PRACH, SSB
from dtdd.model.options._gnb import gnb_settings
from dtdd.verification._frame_rules import FrameRules
from dtdd.verification._signals import is_index, occasions_in_cycle


class GnbDelays(NamedTuple):
    """The values of k1 and k2 from which a gNB chooses, and the uplink symbols that a slot needs for each use."""

    k1_slots: range
    k2_slots: range
    special_k2_slots: range
    min_ack_symbols: int
    min_pusch_symbols: int

    def reply_slots(self, frame: FrameRules, slot: int, is_up: bool) -> list[int]:
        """The slots that could hold the grant of an uplink in a slot, or the HARQ-ACK of a downlink."""
        if not is_up:
            return [slot + k1 for k1 in self.k1_slots if _symbols(frame, slot + k1, True) >= self.min_ack_symbols]
        k2_slots = self.k2_slots if frame.letter(slot) == "U" else self.special_k2_slots
        return [slot - k2 for k2 in k2_slots if _symbols(frame, slot - k2, False)]


def _symbols(frame: FrameRules, slot: int, is_up: bool) -> int:
    """The symbols that the pattern gives one direction in a slot."""
    if frame.letter(slot) == "S":
        return frame.window(slot, int(is_up))[1]
    return 14 * (frame.letter(slot) == "DU"[is_up])


def gnb_delays(frame: FrameRules) -> GnbDelays | None:
    """The limits of the gNB that a schedule's settings name, or None if they name none, or it has no pattern."""
    settings = frame.schedule.settings
    if settings is None or settings.pattern_for is None or frame.pattern is None:
        return None
    letters = frame.pattern.letters
    if settings.pattern_for == "oai":
        least = gnb_settings("oai", settings.gnb).min_rxtxtime
        longest_run = max(map(len, letters.replace("S", "D").split("D")))
        k2_slots = range(least, max(least, longest_run) + 1)
        return GnbDelays(
            range(least, min(least + 8, 16)), k2_slots, range(1, 33), min_ack_symbols=1, min_pusch_symbols=3
        )
    dl_slots = sum(_symbols(frame, slot, False) > 0 for slot in range(len(letters)))
    has_one_k2 = settings.pattern_for == "srsran" and dl_slots >= letters.count("U")
    k2_slots = range(4, 5 if has_one_k2 else 12)
    return GnbDelays(range(4, 16), k2_slots, range(0), min_ack_symbols=14, min_pusch_symbols=14)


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
    delays = gnb_delays(frame)
    if delays is None or frame.schedule.settings is None:
        yield "the schedule's settings name no gNB and pattern"
        return
    network = frame.network
    used = {(item.slot, network[item.sender].parent == item.receiver) for item in frame.schedule.allocations}
    for slot, is_up in sorted(used):
        if is_up and _symbols(frame, slot, is_up) < delays.min_pusch_symbols:
            yield f"the gNB grants no uplink in special slot {slot}"
        elif is_up and not delays.reply_slots(frame, slot, is_up):
            yield f"the uplink in slot {slot} is out of the reach of the gNB's k2"
        elif not delays.reply_slots(frame, slot, is_up):
            yield f"the downlink in slot {slot} has no uplink slot within the gNB's k1"
    if frame.schedule.settings.pattern_for != "oai":
        yield from _misplaced_signals(frame)
