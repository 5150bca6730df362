"""Provably optimal dynamic TDD schedules for self-backhauled millimetre-wave networks.

The names in `__all__` are the whole public interface. Each is imported on first use, so that
`dtdd --help` does not wait for NumPy or numba.
"""

import importlib
from typing import TYPE_CHECKING

from dtdd.model._version import __version__

if TYPE_CHECKING:
    from dtdd.files._examples import example
    from dtdd.files._loading import load
    from dtdd.files._saving import save
    from dtdd.files._schedule import load_schedule
    from dtdd.model._coupling import LinkInterference
    from dtdd.model._errors import DtddError, DtddWarning, InfeasibleError, InputError
    from dtdd.model._frame import NrFrame
    from dtdd.model._network import Network
    from dtdd.model._node import Alternative, FlowId, LinkBudget, Node, TrafficClass
    from dtdd.model._nr_rules import Reserved
    from dtdd.model._schedule import Schedule
    from dtdd.model._schedule_rows import Allocation, Flow
    from dtdd.model._settings import ScheduleSettings
    from dtdd.model._study import Study
    from dtdd.planning._drop import DropSettings, drop
    from dtdd.planning._failures import Failure
    from dtdd.planning._link_table import LinkTable, Sightline, links
    from dtdd.planning._plan import plan
    from dtdd.planning._result import Draw, Plan
    from dtdd.planning._weather import LinkInRain, PlanInRain
    from dtdd.planning.selection._outcome import CurvePoint, SiteChoice, SiteSelection
    from dtdd.radio._settings import RadioSettings
    from dtdd.report._export import export
    from dtdd.report._figures import Figures, figures, plot
    from dtdd.report._page import write_report
    from dtdd.scheduling._reusable import FrameDecision, Scheduler
    from dtdd.scheduling.api import evaluate, solve
    from dtdd.scheduling.verify._check import Breach, Verdict, verify
    from dtdd.simulation._audit import Audit, AuditedFlow, AuditedLink, audit
    from dtdd.simulation._environment import Environment
    from dtdd.simulation._learning import make_env
    from dtdd.simulation._policies import FrameState
    from dtdd.simulation._results import Hop, SimulatedFiles, SimulatedFlow, SimulatedSeries, Simulation
    from dtdd.simulation._settings import SimulationSettings
    from dtdd.simulation._simulate import simulate
    from dtdd.studies._paper import paper
    from dtdd.studies._study import study

_HOMES = {
    "files._examples": ("example",),
    "files._loading": ("load",),
    "files._saving": ("save",),
    "files._schedule": ("load_schedule",),
    "model._coupling": ("LinkInterference",),
    "model._errors": ("DtddError", "DtddWarning", "InfeasibleError", "InputError"),
    "model._frame": ("NrFrame",),
    "model._network": ("Network",),
    "model._node": ("Alternative", "FlowId", "LinkBudget", "Node", "TrafficClass"),
    "model._nr_rules": ("Reserved",),
    "model._schedule": ("Schedule",),
    "model._schedule_rows": ("Allocation", "Flow"),
    "model._study": ("Study",),
    "model._settings": ("ScheduleSettings",),
    "report._export": ("export",),
    "planning._drop": ("DropSettings", "drop"),
    "planning._failures": ("Failure",),
    "planning._link_table": ("LinkTable", "Sightline", "links"),
    "planning._plan": ("plan",),
    "planning._result": ("Draw", "Plan"),
    "planning._weather": ("LinkInRain", "PlanInRain"),
    "planning.selection._outcome": ("CurvePoint", "SiteChoice", "SiteSelection"),
    "radio._settings": ("RadioSettings",),
    "report._figures": ("Figures", "figures", "plot"),
    "report._page": ("write_report",),
    "scheduling._reusable": ("FrameDecision", "Scheduler"),
    "scheduling.api": ("evaluate", "solve"),
    "scheduling.verify._check": ("Breach", "Verdict", "verify"),
    "simulation._audit": ("Audit", "AuditedFlow", "AuditedLink", "audit"),
    "simulation._environment": ("Environment",),
    "simulation._learning": ("make_env",),
    "simulation._policies": ("FrameState",),
    "simulation._results": ("Hop", "SimulatedFiles", "SimulatedFlow", "SimulatedSeries", "Simulation"),
    "simulation._settings": ("SimulationSettings",),
    "simulation._simulate": ("simulate",),
    "studies._paper": ("paper",),
    "studies._study": ("study",),
}

__all__ = [
    "Allocation", "Alternative", "Audit", "AuditedFlow", "AuditedLink", "Breach",
    "CurvePoint", "Draw", "DropSettings", "DtddError", "DtddWarning", "Environment", "Failure", "Figures", "Flow",
    "FlowId", "FrameDecision", "FrameState", "Hop", "InfeasibleError", "InputError", "LinkBudget", "LinkInRain",
    "LinkInterference", "LinkTable", "Network", "Node", "NrFrame", "Plan", "PlanInRain", "RadioSettings", "Reserved",
    "Schedule", "ScheduleSettings", "Scheduler", "Sightline", "SimulatedFiles", "SimulatedFlow", "SimulatedSeries",
    "Simulation", "SimulationSettings", "SiteChoice", "SiteSelection", "Study", "TrafficClass", "Verdict",
    "__version__", "audit", "drop", "evaluate", "example", "export", "figures", "links", "load", "load_schedule",
    "make_env", "paper", "plan", "plot", "save", "simulate", "solve", "study", "verify", "write_report",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                value = globals()[name] = getattr(importlib.import_module(f"dtdd.{home}"), name)
                return value
        raise AttributeError(f"module 'dtdd' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
