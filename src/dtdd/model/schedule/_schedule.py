"""A schedule: who transmits in each slot, each link's share, every flow's rate, and the proof."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dtdd.core._options import given
from dtdd.core._result import Facts, Result, Tables
from dtdd.core._tables import ColumnTable, LazyRows, table_of_rows
from dtdd.core._text import counted, percent_at_most, shown
from dtdd.model._coupling import GEOMETRY, CouplingTable, LinkInterference
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._nr_rules import Reserved
from dtdd.model.network._network import plain
from dtdd.model.network._node import FlowId
from dtdd.model.options._scheduling import DEFAULT_SETTINGS, ScheduleSettings
from dtdd.model.schedule._rows import (
    Allocation,
    Flow,
    finite,
    flow_dict,
    records_in,
    table_of_allocations,
    table_of_flows,
)

SCHEDULE_FORMAT = "dtdd-schedule"
SCHEDULE_VERSION = 1


def _interference_dict(link: LinkInterference) -> dict[str, Any]:
    pairs = given(loudest=link.loudest and list(link.loudest), kept_apart=link.kept_apart and list(link.kept_apart))
    strength = given(kept_apart_inr_db=link.kept_apart_inr_db)
    return {"from": link.sender, "to": link.receiver, "lost": link.lost, **pairs, **strength}


@dataclass(frozen=True, kw_only=True)
class Schedule(Result):
    """Who transmits in each slot, each link's share of the band, every flow's rate, and how good that is.

    The fields are those of the schedule file. Its tables are "flows", "allocations" and "modes".

    status: "optimal" if `gap` is within the tolerance, else "feasible".
    utility, bound: the fairness rule's value for these rates, and one that no schedule for this frame passes.
    gap: how far the mean rate could at most still rise. 0.01 is 1%.
    modes: for each station, a letter per slot: T transmits, R receives, and - is muted.
    stop_reason: why the scheduler went no further; docs/method.md lists the reasons.
    settings: what it was asked to do. Both are None for a schedule that dtdd did not make.
    coupling: "geometry" or "table" if the rates hold under that interference, and `interference` what it costs.
    coupling_digest: a hash of that table, by which `verify` tells it from another.
    nr_rules: the rules of a radio that it keeps. reserved: the room for each cell's SSB and PRACH.
    nr_losses: the part of the mean rate that "control", "guards" and "rounding" each take, with these modes.
    rescaled_from_mhz: the network's bandwidth, if its capacities were worked out again for the carrier's.
    """

    slots: int
    multiplexing: str
    method: str
    status: str
    utility: float
    bound: float
    gap: float
    modes: Mapping[str, str] = field(repr=False)
    flows: Sequence[Flow] = field(repr=False)
    allocations: Sequence[Allocation] = field(repr=False)
    outage: Sequence[FlowId] = field(default=(), repr=False)
    fairness: str | float = DEFAULT_SETTINGS.fairness
    tolerance: float = DEFAULT_SETTINGS.tolerance
    inner_solves: int | None = None
    configuration: str | None = None
    pattern: str | None = None
    special_modes: Mapping[str, str] | None = field(default=None, repr=False)
    nr: NrFrame | None = None
    period_slots: int | None = None
    stop_reason: str | None = None
    settings: ScheduleSettings | None = field(default=None, repr=False, compare=False)
    coupling: str | None = None
    interference: Sequence[LinkInterference] = field(default=(), repr=False)
    nr_rules: tuple[str, ...] = field(default=(), repr=False)
    reserved: Sequence[Reserved] = field(default=(), repr=False)
    nr_losses: Mapping[str, float] | None = field(default=None, repr=False)
    rescaled_from_mhz: float | None = field(default=None, repr=False)
    coupling_digest: str | None = field(default=None, repr=False)
    _table: CouplingTable | None = field(default=None, repr=False, compare=False)  # So that `verify` has it at hand.
    _search: object = field(default=None, repr=False, compare=False)  # Only a draft has one, and users get no draft.

    def __repr__(self) -> str:
        return (
            f"Schedule(status={self.status!r}, slots={self.slots}, utility={self.utility:.6g}, "
            f"gap={shown(self.gap, 2)})"
        )

    def table(self, name: str = "flows") -> ColumnTable:
        """One of the tables as NumPy arrays, by their names in the file. It makes no object per row.

        A blank is NaN among numbers and None among texts. The arrays are yours to keep or change.
        """
        return self._table_named(name)

    def _tables(self) -> Tables:
        flows = self.flows
        items = self.allocations
        return {
            "flows": flows.table if isinstance(flows, LazyRows) else lambda: table_of_flows(flows),
            "allocations": items.table if isinstance(items, LazyRows) else lambda: table_of_allocations(items),
            "modes": lambda: table_of_rows(("station", "modes"), self.modes.items()),
        }

    def _previews(self) -> Mapping[str, ColumnTable]:
        return {name: self.table(name) for name in ("modes", "flows")}

    def _facts(self) -> Facts:
        return {
            "status": f"{self.status}: {gap_line(self)}",
            "frame": frame_line(self),
            "interference": interference_line(self),
            **({"in outage": counted(len(self.outage), "flow")} if self.outage else {}),
        }

    def to_dict(self) -> dict[str, Any]:
        """The content of a schedule file."""
        nr = self.nr and {
            "carrier": self.nr.carrier,
            "unit": self.nr.unit,
            "guard_symbols": self.nr.guard_symbols,
            "control_slots": list(self.nr.control_slots),
            **({} if self.nr.rules == NrFrame.rules else {"rules": self.nr.rules}),
            **({} if self.nr.layers == NrFrame.layers else {"layers": self.nr.layers}),
        }
        return {
            "format": SCHEDULE_FORMAT,
            "version": SCHEDULE_VERSION,
            "slots": self.slots,
            "multiplexing": self.multiplexing,
            "method": self.method,
            "status": self.status,
            **given(stop_reason=self.stop_reason),
            "utility": finite(self.utility),
            "bound": finite(self.bound),
            "gap": finite(self.gap),
            "fairness": self.fairness,
            "tolerance": self.tolerance,
            **given(
                inner_solves=self.inner_solves,
                configuration=self.configuration,
                pattern=self.pattern,
                nr=nr,
                period_slots=self.period_slots,
                nr_rules=list(self.nr_rules) or None,
                nr_losses=self.nr_losses and dict(self.nr_losses),
                rescaled_from_mhz=self.rescaled_from_mhz,
                coupling=self.coupling,
                coupling_digest=self.coupling_digest,
                settings=plain(self.settings),
            ),
            "modes": dict(self.modes),
            **given(special_modes=self.special_modes and dict(self.special_modes)),
            "flows": records_in(self.table("flows")),
            "outage": [flow_dict(flow) for flow in self.outage],
            "allocations": records_in(self.table("allocations")),
            **given(reserved=plain(tuple(self.reserved)) or None),
            **given(interference=self.coupling and [_interference_dict(link) for link in self.interference]),
        }


def frame_line(schedule: Schedule) -> str:
    """A schedule's frame, in a line."""
    frame = [counted(schedule.slots, "slot"), schedule.multiplexing, schedule.configuration, schedule.pattern]
    if schedule.nr:
        frame += [schedule.nr.carrier, f"whole {schedule.nr.unit}", f"a period of {schedule.period_slots} slots"]
    return ", ".join(filter(None, frame))


def gap_line(schedule: Schedule) -> str:
    """What a schedule's gap means, in a line."""
    if not math.isfinite(schedule.gap):
        return "these modes starve a flow that other modes could serve"
    return f"no schedule can raise the mean rate by more than {percent_at_most(schedule.gap)}"


def interference_line(schedule: Schedule) -> str:
    """Whether a schedule allows for interference, in a line."""
    if schedule.coupling is None:
        return "ignored: this assumes isolated links"
    return f"every rate holds under it, as worked out from {'geometry' if schedule.coupling == GEOMETRY else 'a table'}"


def table_of(schedule: Schedule) -> CouplingTable | None:
    """The coupling table that a schedule was made for, if it is still at hand."""
    return schedule._table


def is_from_first_release(schedule: Schedule) -> bool:
    """Whether a schedule has what release 0.1.0 wrote about its flows, and nothing that later releases add."""
    later_fields = (schedule.stop_reason, schedule.nr_rules, schedule.reserved, schedule.nr_losses, schedule.coupling)
    return not any(later_fields) and all(flow.limit and flow.delay_slots is not None for flow in schedule.flows)
