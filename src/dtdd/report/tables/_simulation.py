"""Simulations as tables."""

from collections.abc import Iterator, Sequence

from dtdd.core._text import Sheet, counted, in_digits, left_out, shown
from dtdd.simulation._results import Simulation, file_figures

PERCENTILE_HEADS = ("slowest 5%", "median", "fastest 5%")


def _notes(runs: Sequence[Simulation]) -> Iterator[str]:
    if runs[0].outage:
        yield f"In outage, and offered nothing: {counted(len(runs[0].outage), 'flow')}."
    if unsettled := ", ".join(run.policy for run in runs if not run.settled):
        yield f"Not settled: under {unsettled} the queues were still growing, so delays depend on the run's length."
    for run in runs:
        if run.frames_breaking_rules:
            yield f"Under {run.policy}, a radio's rules are broken in {counted(run.frames_breaking_rules, 'frame')}."


def _totals(runs: Sequence[Simulation]) -> Sheet:
    rows = [
        (
            run.policy,
            *map(shown, (run.offered_mbit, run.delivered_mbit, round(run.queued_mbit, 6), run.dropped_mbit)),
            f"{run.handovers:,}",
            f"{run.frames_missing_guarantees:,}",
        )
        for run in runs
    ]
    heads = ("policy", "offered", "delivered", "queued", "dropped", "handovers", "frames missing guarantees")
    first = runs[0]
    title = f"Mbit over {in_digits(first.seconds)} s of {first.traffic} traffic"
    if first.nr:
        title += f" on {first.nr}"
    if first.coupling:
        title += ", with interference"
    return Sheet(title, heads, rows, range(1, 7), " ".join(_notes(runs)))


def _files(runs: Sequence[Simulation]) -> Sheet:
    rows = []
    for run in runs:
        for direction, figures_by_name in file_figures(run.files).items():
            counts = (f"{figures_by_name[name]:,}" for name in ("count", "unfinished", "dropped"))
            figures = map(shown, (*figures_by_name["throughput_mbps"].values(), figures_by_name["mean_delay_ms"]))
            rows.append((run.policy, direction, *counts, *figures))
    heads = ("policy", "", "files", "unfinished", "dropped", *PERCENTILE_HEADS, "mean delay (ms)")
    note = "An unfinished file counts with the throughput that it had so far, a dropped one with 0."
    return Sheet("File throughput (Mb/s)", heads, rows, range(2, 9), note)


def _users(runs: Sequence[Simulation]) -> Sheet:
    rows = [
        (run.policy, direction, *map(shown, figures_by_name["user_throughput_mbps"].values()))
        for run in runs
        for direction, figures_by_name in file_figures(run.files).items()
    ]
    note = "A user's throughput in one direction is the mean over its files."
    return Sheet("User throughput (Mb/s)", ("policy", "", *PERCENTILE_HEADS), rows, range(2, 5), note)


def _flows(run: Simulation, max_rows: int | None) -> Sheet:
    has_files = len(run.files.flow) > 0
    flows = run.flows
    if max_rows is not None and len(flows) > max_rows:
        flows = tuple(sorted(flows, key=lambda flow: -(flow.delay_ms or 0)))
    rows = []
    for flow in flows[:max_rows]:
        rates = (flow.rate_mbps, flow.file_mbps) if has_files else (flow.rate_mbps,)
        figures = (*rates, round(flow.queued_mbit, 6), flow.dropped_mbit, flow.delay_ms)
        by_hop = " + ".join(shown(hop.delay_ms) for hop in flow.hops[:12])
        if len(flow.hops) > 12:
            by_hop += " + ..."
        rows.append((str(flow.id), *map(shown, figures), by_hop))
    rate_heads = ("Mb/s", "per file") if has_files else ("Mb/s",)
    heads = ("flow", *rate_heads, "queued (Mbit)", "dropped (Mbit)", "delay (ms)", "delay by hop")
    note = left_out(len(flows), max_rows, "flows")
    return Sheet(f"Flows under {run.policy}", heads, rows, range(1, len(heads) - 1), note)


def _queues(run: Simulation, max_rows: int | None) -> Sheet:
    hops = sorted(((flow, hop) for flow in run.flows for hop in flow.hops), key=lambda pair: -pair[1].mean_queue_mbit)
    rows = [
        (str(flow.id), hop.sender, hop.receiver, *map(shown, (hop.delay_ms, hop.mean_queue_mbit, hop.peak_queue_mbit)))
        for flow, hop in hops[:max_rows]
    ]
    heads = ("flow", "from", "to", "delay (ms)", "mean queue (Mbit)", "peak queue (Mbit)")
    return Sheet(
        f"Longest queues under {run.policy}", heads, rows, range(3, 6), left_out(len(hops), max_rows, "queues")
    )


def _airtime(runs: Sequence[Simulation], max_rows: int | None) -> Sheet:
    stations = sorted(runs[0].airtime, key=lambda name: -runs[0].airtime[name])
    rows = [(name, *(f"{run.airtime.get(name, 0.0):.1%}" for run in runs)) for name in stations[:max_rows]]
    heads = ("station", *(run.policy for run in runs))
    return Sheet("Airtime used", heads, rows, range(1, len(heads)), left_out(len(stations), max_rows, "stations"))


def simulation_sheets(runs: Sequence[Simulation], max_rows: int | None, hops: bool) -> list[Sheet]:
    """The tables that compare some policies' runs. With `hops`, they list the longest queues too."""
    sheets = [_totals(runs)]
    if len(runs[0].files.flow):
        sheets += [_files(runs), _users(runs)]
    sheets.append(_airtime(runs, max_rows))
    sheets += [_flows(run, max_rows) for run in runs]
    if hops:
        sheets += [_queues(run, max_rows) for run in runs]
    return sheets
