"""A user's program, written against commit adfbda7. It must keep working as it stands."""

import dataclasses
import json
import tempfile
from pathlib import Path

import dtdd

here = Path(__file__).parent
network = dtdd.load(here / "network.json")
figures = {}

plain = dtdd.solve(network, 8, "optimal", "fdm", 1e-5)
figures["positional"] = plain.utility
figures["keywords"] = dtdd.solve(
    network=network, slots=10, method="optimal", multiplexing="tdm", tolerance=1e-5, fairness="proportional",
    time_limit_s=None, work_limit=1.0, configuration=None, pattern="DDDSU", nr=None, order="delay",
).utility  # fmt: skip
figures["static"] = dtdd.solve(network, method="static", configuration="lte-3").utility
figures["nr"] = dtdd.solve(network, nr=dtdd.NrFrame("120khz-100mhz", unit="symbols")).bound
figures["evaluate"] = dtdd.evaluate(
    network, plain.modes, "sdm", 1e-5, fairness=1, time_limit_s=60, work_limit=2
).utility
figures["step"] = dtdd.Scheduler(network, 8, "fdm", 1e-5, fairness=1, frame_ms=5, work_limit=1).step().utility

fields = ("slots", "multiplexing", "method", "status", "utility", "bound", "gap", "modes", "flows", "allocations")
own = dtdd.Schedule(**{name: getattr(plain, name) for name in fields}, outage=plain.outage)
figures["verified"] = [bool(dtdd.verify(network, one)) for one in (own, dataclasses.replace(plain, utility=0.0))]
figures["audited"] = len(dtdd.audit(network, plain, 0.05, radio=dtdd.RadioSettings(model="paper")))

run = dtdd.simulate(
    network, "static", dtdd.SimulationSettings(seconds=0.2), seed=2, slots=8, multiplexing="sdm",
    fairness="proportional", tolerance=1e-3, traffic="constant",
)  # fmt: skip
figures["offered"] = run.offered_mbit

dropped = dtdd.drop(2, 4, 7, settings=dtdd.DropSettings(side_m=200), radio=dtdd.RadioSettings(bandwidth_mhz=400))
figures["drop"] = [node.dl_capacity_mbps for node in dropped.nodes[1:]]
planned = dtdd.plan(dropped, routing="least-loss", slots=6, multiplexing="sdm", fairness=1, max_hops=3, effort=0.5)
figures["parents"] = [node.parent for node in planned.network.nodes]

with tempfile.TemporaryDirectory() as folder:
    dtdd.save(plain, Path(folder) / "schedule.json")
    figures["reloaded"] = dtdd.load_schedule(Path(folder) / "schedule.json").utility
found = dtdd.study({"drops": 2, "frame": {"slots": 4, "work_limit": 1.0}}, methods=["optimal"], jobs=1)
figures["study"] = found.scenarios[0]["schedules"]["optimal"]["mean_utility"]

try:
    dtdd.solve(network, slots=0)
except ValueError as error:
    figures["refused"] = isinstance(error, dtdd.InputError)
print(json.dumps(figures, indent=1))
