"""Where interference costs a schedule rate, and which links it keeps apart."""

from dtdd.core._text import Sheet, left_out, percent
from dtdd.model.schedule._schedule import Schedule

_NOTICEABLE = 0.005  # Of a link's rate.


def _link(ends: tuple[str, str] | None) -> str:
    return " to ".join(ends) if ends else "-"


def _losses_sheet(schedule: Schedule, max_rows: int | None) -> Sheet:
    losing = sorted((link for link in schedule.interference if link.lost >= _NOTICEABLE), key=lambda link: -link.lost)
    rows = [
        (_link((link.sender, link.receiver)), percent(link.lost), _link(link.loudest)) for link in losing[:max_rows]
    ]
    heads = ("link", "rate lost", "mostly to")
    note = left_out(len(losing), max_rows, "links")
    return Sheet("Where interference costs rate", heads, rows, (1,), note)


def _apart_sheet(schedule: Schedule, max_rows: int | None) -> Sheet:
    apart = [(link.kept_apart_inr_db or 0.0, link) for link in schedule.interference if link.kept_apart]
    rows = [
        (_link((link.sender, link.receiver)), _link(link.kept_apart), f"{inr_db:z.1f}")
        for inr_db, link in sorted(apart, key=lambda pair: -pair[0])[:max_rows]
    ]
    heads = ("link", "kept apart from", "would hear it (dB over noise)")
    note = left_out(len(apart), max_rows, "links")
    return Sheet("Neighbours that were kept apart", heads, rows, (2,), note)


def interference_sheets(schedule: Schedule, max_rows: int | None) -> list[Sheet]:
    """The links that lose most to interference, and those that were kept apart. Empty tables are left out."""
    return [sheet for sheet in (_losses_sheet(schedule, max_rows), _apart_sheet(schedule, max_rows)) if sheet.rows]
