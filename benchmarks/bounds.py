"""Trees, schedules and bounds under interference, and a soak that looks for a false bound.

    ./run python benchmarks/bounds.py [soak] [carrier] [clips]

The row `clips` reads poles-40.geojson, tree-40.json and the same for 68 from the folder that DTDD_DENSE_CLIPS names.
"""

import json
import math
import os
import random
import statistics
import tempfile
from pathlib import Path

import soak as plain_soak
from coupled_soak import save_table, with_coupling
from interference import KNOWN, mean_mbps
from networks import awkward
from speed import run_rows, timed

import dtdd
from dtdd.api._coupling import with_coupling_read
from dtdd.model.options._scheduling import settings_with
from dtdd.scheduling.coupled._draft import search_of
from dtdd.scheduling.coupled.bound._cluster_bound import cluster_bound
from dtdd.scheduling.coupled.bound._overheads import ComponentWithOverheads
from dtdd.scheduling.dispatch._solve import draft_schedule

SOAK_CASES = 2000
MARGIN = 1e-7  # Of the score, for rounding.


def _draft(seed):
    network, table = with_coupling(awkward(seed, most_relays=4, most_ues=7), seed)
    options = (plain_soak.frame_settings if seed % 4 == 3 else plain_soak.settings)(seed)
    with tempfile.TemporaryDirectory() as folder:
        settings = settings_with(None, **options, work_limit=0.1, coupling=save_table(table, Path(folder, "table.csv")))
        try:
            return draft_schedule(network, with_coupling_read(settings))
        except dtdd.DtddError:
            return None


def bound_and_score(seed):
    """A small case's bound, with clusters of one or two stations, and the score of the exact method's schedule.

    Returns None unless the case needs a search, has three stations to split, and has a schedule.
    """
    draft = _draft(seed)
    search = draft and search_of(draft)
    if not search or all(len(component.grid.rule) < 3 for component, _ in search.searched):
        return None
    rng = random.Random(seed)
    size = rng.choice([1, 2])
    work_limit = rng.choice([1, 300, 300_000, 2_000_000])  # Most are stopped early.
    bounds = []
    for component, result in search.searched:
        if result.subbands is None or not len(component.links):
            return None
        charged = ComponentWithOverheads.of(component)
        start = charged.subbands_with(result.subbands)
        bounds.append(
            cluster_bound(charged.component, start, charged.prices_with(result.link_price), work_limit, [size])
        )
    score = search.noise_limited.request.score_of_schedule(draft)
    if search.noise_limited.request.alpha == math.inf:  # With every demand met, any higher level is as good.
        score = min(score, math.log(draft.utility))
    exact_bound = search.pooled_bound([result.bound for _, result in search.searched])
    # An impossible component would be pooled as having no bound.
    return (search.pooled_bound(bounds) if min(bounds) > -math.inf else -math.inf), exact_bound, score


def soak():
    """Awkward networks with random coupling tables, under every rule, split into clusters that are far too small."""
    excess = []
    seed = 0
    while len(excess) < SOAK_CASES:
        if found := bound_and_score(seed):
            bound, exact_bound, score = found
            excess.append(bound - score)
            if min(bound, exact_bound) < score - MARGIN:
                print(
                    f"  seed {seed}: the bounds are {bound} and {exact_bound}, but a schedule scores {score}",
                    flush=True,
                )
        seed += 1
    false = sum(one < -MARGIN for one in excess)
    tight = sum(one < 0.01 for one in excess)
    print(
        f"  {false} false bounds in {len(excess):,} cases, of {seed:,} seeds; {tight:,} are within 1% of the schedule"
    )


def carrier():
    """50 of the paper's drops on 120khz-400mhz, with coupling from geometry."""
    drops = (dtdd.drop(4, 10, seed=seed) for seed in range(50))
    schedules = [dtdd.solve(network, nr="120khz-400mhz", coupling="geometry") for network in drops]
    gaps = [schedule.gap for schedule in schedules]
    rate_mbps = statistics.geometric_mean(map(mean_mbps, schedules))
    print(f"  the median gap is {statistics.median(gaps):.1%} and the worst {max(gaps):.1%}, at {rate_mbps:.2f} Mb/s")


def _show_gaps(name, network, **options):
    for work_limit in (1, 10):
        schedule, seconds = timed(dtdd.solve, network, work_limit=work_limit, **options)
        assert dtdd.verify(network, schedule)
        print(
            f"  {name} at {work_limit}: {mean_mbps(schedule):.2f} Mb/s, gap {schedule.gap:.1%}, {seconds:.1f} s",
            flush=True,
        )


def clips():
    """The district of 14 stations, and two dense clips of Cambridge's lamp posts: fixed trees, and then plans."""
    (case,) = (case for case in json.loads((KNOWN / "expected.json").read_text()) if "bound_mbps" not in case)
    _show_gaps("district", dtdd.load(KNOWN / case["network"]), slots=case["slots"], coupling=KNOWN / case["coupling"])
    folder = Path(os.environ.get("DTDD_DENSE_CLIPS", "."))
    for poles, ues in ((40, 150), (68, 250)):
        if not (folder / f"tree-{poles}.json").exists():
            print(f"  skipped: there is no tree-{poles}.json in {folder}")
            continue
        _show_gaps(f"tree-{poles}", dtdd.load(folder / f"tree-{poles}.json"), coupling="geometry")
        plan, seconds = timed(dtdd.plan, folder / f"poles-{poles}.geojson", donors=2, ues=ues)
        assert dtdd.verify(plan.network, plan.schedule)
        assert all(link.holds for link in dtdd.audit(plan.network, plan.schedule))
        print(f"  poles-{poles}: {mean_mbps(plan.schedule):.2f} Mb/s, gap {plan.schedule.gap:.1%}, {seconds:.1f} s")


if __name__ == "__main__":
    run_rows(__file__, __doc__, soak, carrier, clips)
