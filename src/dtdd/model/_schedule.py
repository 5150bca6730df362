"""A schedule: who transmits in each slot, each link's share, every flow's rate, and the proof."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, overload

from dtdd.model._coupling import CouplingTable, LinkInterference
from dtdd.model._frame import NrFrame
from dtdd.model._network import plain
from dtdd.model._node import FlowId
from dtdd.model._nr_rules import Reserved
from dtdd.model._settings import USUAL, ScheduleSettings, given

SCHEDULE_FORMAT = "dtdd-schedule"
SCHEDULE_VERSION = 1

T = TypeVar("T")
Runs = tuple[tuple[int, int], ...]


class Lazy(Sequence[T]):
    """A tuple that is built from the solver's arrays when it is first read."""

    def __init__(self, build: Callable[[], tuple[T, ...]]) -> None:
        self._build = build
        self._built: tuple[T, ...] | None = None

    @property
    def _items(self) -> tuple[T, ...]:
        if self._built is None:
            self._built = self._build()
        return self._built

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[T, ...]: ...
    def __getitem__(self, index: int | slice) -> T | tuple[T, ...]:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._items == tuple(other)

    def __repr__(self) -> str:
        return repr(self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._items,)


@dataclass(frozen=True, slots=True)
class Flow:
    """A flow's rate.

    limit: what holds the rate down: its own "demand"; the time to "transmit" or "receive" at the station
        `limited_by`, more of which would raise it most; or modes that leave it "no slot" there.
    delay_slots: the longest that a bit can take over all hops, from waiting for its links' turns alone.
    """

    ue: str
    direction: str
    rate_mbps: float
    traffic_class: str | None = None
    limit: str | None = None
    limited_by: str | None = None
    delay_slots: float | None = None

    @property
    def id(self) -> FlowId:
        return FlowId(self.ue, self.direction, self.traffic_class)


@dataclass(frozen=True, slots=True)
class Allocation:
    """A link's share of one slot. On an NR frame, also its blocks and symbols, as (first, count) runs.

    offset: under coupling, where in the band the share starts, from 0 to 1.
    """

    sender: str
    receiver: str
    slot: int
    share: float
    blocks: Runs = ()
    symbols: Runs = ()
    offset: float | None = None


def flow_dict(flow: FlowId, **values: Any) -> dict[str, Any]:
    named = {} if flow.traffic_class is None else {"class": flow.traffic_class}
    return {"ue": flow.ue, "direction": flow.direction, **named, **given(**values)}


def finite(value: float) -> float | None:
    """JSON has no infinity, so it is written as null."""
    return value if math.isfinite(value) else None


def _allocation_dict(item: Allocation) -> dict[str, Any]:
    data = {"from": item.sender, "to": item.receiver, "slot": item.slot, "share": item.share}
    if item.offset is not None:
        data["offset"] = item.offset
    if item.blocks:
        data |= {"blocks": [list(run) for run in item.blocks], "symbols": [list(run) for run in item.symbols]}
    return data


def _interference_dict(link: LinkInterference) -> dict[str, Any]:
    pairs = given(loudest=link.loudest and list(link.loudest), kept_apart=link.kept_apart and list(link.kept_apart))
    rest = given(kept_apart_inr_db=link.kept_apart_inr_db)
    return {"from": link.sender, "to": link.receiver, "lost": link.lost, **pairs, **rest}


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The answer of a scheduler. The fields are those of the schedule file.

    stop_reason: why the scheduler went no further; docs/method.md lists the reasons.
    settings: what it was asked to do. Both are None for a schedule that dtdd did not make.
    coupling: "geometry" or "table" if the rates hold under that interference, and `interference` what it costs.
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
    fairness: str | float = USUAL.fairness
    tolerance: float = USUAL.tolerance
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
    _table: CouplingTable | None = field(default=None, repr=False, compare=False)  # So that `verify` has it at hand.

    def to_dict(self) -> dict[str, Any]:
        """The content of a schedule file."""
        nr = self.nr and {
            "carrier": self.nr.carrier,
            "unit": self.nr.unit,
            "guard_symbols": self.nr.guard_symbols,
            "control_slots": list(self.nr.control_slots),
            **({} if self.nr.rules == NrFrame.rules else {"rules": self.nr.rules}),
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
                settings=plain(self.settings),
            ),
            "modes": dict(self.modes),
            **given(special_modes=self.special_modes and dict(self.special_modes)),
            "flows": [
                flow_dict(
                    flow.id,
                    rate_mbps=flow.rate_mbps,
                    limit=flow.limit,
                    limited_by=flow.limited_by,
                    delay_slots=flow.delay_slots,
                )
                for flow in self.flows
            ],
            "outage": [flow_dict(flow) for flow in self.outage],
            "allocations": [_allocation_dict(item) for item in self.allocations],
            **given(reserved=plain(tuple(self.reserved)) or None),
            **given(interference=self.coupling and [_interference_dict(link) for link in self.interference]),
        }


def table_of(schedule: Schedule) -> CouplingTable | None:
    return schedule._table
