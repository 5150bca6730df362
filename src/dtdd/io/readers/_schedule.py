"""Schedule files. Only their shape is checked here; whether a schedule holds is for `verify` to say."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dtdd.core._errors import InputError, check_names, naming, quote, raise_all
from dtdd.core._limits import MAX_SLOTS
from dtdd.core._paths import PathLike
from dtdd.core._spelling import naming_flags
from dtdd.io._source import Source
from dtdd.io.formats._json import parse_json
from dtdd.io.readers._network import check_format
from dtdd.model._coupling import LinkInterference
from dtdd.model.frame._frame import NrFrame, TddPattern
from dtdd.model.frame._nr_rules import Reserved
from dtdd.model.network._node import FlowId
from dtdd.model.options._scheduling import (
    DEFAULT_SETTINGS,
    SETTING_NAMES,
    ScheduleSettings,
    alpha_of,
    fairness_name,
    settings_with,
)
from dtdd.model.schedule._rows import Allocation, Flow
from dtdd.model.schedule._schedule import SCHEDULE_FORMAT, SCHEDULE_VERSION, Schedule

_SlotCount = Annotated[int, Field(ge=1, le=MAX_SLOTS)]


class _BaseSchema(BaseModel):
    """Takes a number where text is wanted, as an id may be one, and ignores fields that it does not know."""

    model_config = ConfigDict(coerce_numbers_to_str=True)


class _FlowIdSchema(_BaseSchema):
    ue: str
    direction: str
    traffic_class: str | None = Field(None, alias="class")


class _FlowSchema(_FlowIdSchema):
    rate_mbps: float
    limit: str | None = None
    limited_by: str | None = None
    delay_slots: float | None = None


class _AllocationSchema(_BaseSchema):
    sender: str = Field(alias="from")
    receiver: str = Field(alias="to")
    slot: int
    share: float
    blocks: tuple[tuple[int, int], ...] = ()
    symbols: tuple[tuple[int, int], ...] = ()
    offset: float | None = None


class _InterferenceSchema(_BaseSchema):
    sender: str = Field(alias="from")
    receiver: str = Field(alias="to")
    lost: float
    loudest: tuple[str, str] | None = None
    kept_apart: tuple[str, str] | None = None
    kept_apart_inr_db: float | None = None


class _NrSchema(_BaseSchema):
    carrier: str
    unit: str = NrFrame.unit
    guard_symbols: int | None = None
    control_slots: tuple[int, ...] = ()
    rules: str = NrFrame.rules
    layers: int = NrFrame.layers


class _ReservedSchema(_BaseSchema):
    station: str
    signal: str
    slot: int
    blocks: tuple[int, int]
    symbols: tuple[int, int]
    index: int | None = None


class _ScheduleSchema(_BaseSchema):
    slots: _SlotCount
    multiplexing: str = DEFAULT_SETTINGS.multiplexing
    method: str = "unknown"
    status: str = "feasible"
    stop_reason: str | None = None
    settings: dict[str, Any] | None = None
    utility: float | None
    bound: float | None = None
    gap: float | None = None
    fairness: float | str = DEFAULT_SETTINGS.fairness
    tolerance: float = DEFAULT_SETTINGS.tolerance
    inner_solves: int | None = None
    configuration: str | None = None
    pattern: str | None = None
    nr: _NrSchema | None = None
    period_slots: _SlotCount | None = None
    nr_rules: tuple[str, ...] = ()
    nr_losses: dict[str, float] | None = None
    rescaled_from_mhz: Annotated[float, Field(ge=0.1, le=20_000)] | None = None
    reserved: list[_ReservedSchema] = Field([], fail_fast=True)
    coupling: Literal["geometry", "table"] | None = None
    coupling_digest: str | None = None
    interference: list[_InterferenceSchema] = Field([], fail_fast=True)
    modes: dict[str, str]
    special_modes: dict[str, str] | None = None
    flows: list[_FlowSchema] = Field(fail_fast=True)
    outage: list[_FlowIdSchema] = Field([], fail_fast=True)
    allocations: list[_AllocationSchema] = Field(fail_fast=True)


def _nr_frame(stated: _NrSchema) -> NrFrame:
    with naming_flags(None):
        return NrFrame(**vars(stated))


def recorded_settings(values: dict[str, Any]) -> ScheduleSettings:
    """The settings that a file records. Errors name them by keyword, as the file does."""
    with naming("settings"), naming_flags(None):
        nr = values.get("nr")
        if isinstance(nr, Mapping):
            check_names("field of an NR frame", nr, list(_NrSchema.model_fields))
            values = values | {"nr": NrFrame(**{"carrier": "", **nr})}
        return settings_with(None, **values)


def _implied_settings(schedule: Schedule) -> ScheduleSettings | None:
    """The settings that a schedule's fields show, for a file that records none. None if they are not valid together."""
    values = {name: getattr(schedule, name) for name in SETTING_NAMES if hasattr(schedule, name)}
    try:
        return settings_with(None, **values | {"slots": schedule.period_slots or schedule.slots, "coupling": None})
    except InputError:
        return None


def _schedule_from_schema(data: _ScheduleSchema) -> Schedule:
    if data.pattern is not None:
        TddPattern.parse(data.pattern)  # Only to check it.
    values: dict[str, Any] = dict(data) | {
        "utility": -math.inf if data.utility is None else data.utility,
        "bound": math.inf if data.bound is None else data.bound,
        "gap": math.inf if data.gap is None else data.gap,
        "fairness": fairness_name(alpha_of(data.fairness)),
        "settings": None,
        "nr": data.nr and _nr_frame(data.nr),
        "flows": tuple(Flow(**vars(flow)) for flow in data.flows),
        "interference": tuple(LinkInterference(**vars(link)) for link in data.interference),
        "reserved": tuple(Reserved(**vars(signal)) for signal in data.reserved),
        "outage": tuple(FlowId(**vars(flow)) for flow in data.outage),
        "allocations": tuple(Allocation(**vars(allocation)) for allocation in data.allocations),
    }
    schedule = Schedule(**values)
    settings = _implied_settings(schedule) if data.settings is None else recorded_settings(data.settings)
    return dataclasses.replace(schedule, settings=settings)


def _fault_text(name: str, fault: Mapping[str, Any]) -> str:
    field = ".".join(map(str, fault["loc"]))
    if fault["type"] == "missing":
        return f"{name}: {field} is missing; add it."
    if fault["type"] == "model_type":  # Pydantic's own message names the schema's class.
        return f"{name}: {field} is {quote(fault['input'])}; give an object."
    return f"{name}: {field} is {quote(fault['input'])}. {fault['msg']}."


def _schedule_from_json(name: str, content: Any) -> Schedule:
    if not isinstance(content, Mapping):
        raise InputError(f"{name}: it holds {quote(content)}, not a schedule; write one with dtdd solve -o.")
    check_format(name, content, SCHEDULE_FORMAT, SCHEDULE_VERSION)
    try:
        data = _ScheduleSchema.model_validate(dict(content))
    except ValidationError as error:
        raise_all([_fault_text(name, fault) for fault in error.errors()])
    with naming(name):
        return _schedule_from_schema(data)


def load_schedule(path: PathLike | Mapping[str, Any]) -> Schedule:
    """Read a schedule from a JSON file, or from the content of one."""
    if isinstance(path, Mapping):
        return _schedule_from_json("the schedule", path)
    source = Source.read(path)
    return _schedule_from_json(source.name, parse_json(source, source.text()))


def load_modes(path: PathLike) -> Any:
    """Read a JSON file of stations' modes.

    Returns a schedule if the file has `modes`, in which case it needs only those and its frame. Any other content,
    such as letters by station, is returned unchecked.
    """
    source = Source.read(path)
    content = parse_json(source, source.text())
    if not isinstance(content, dict) or not isinstance(content.get("modes"), dict):
        return content
    return _schedule_from_json(source.name, {"slots": 1} | content | {"utility": None, "flows": [], "allocations": []})
