"""Time a whole plan with a subscriber on each roof round Kendall Square's 200 poles, to its report, and audit it.

Run: ./run python benchmarks/rooftops.py FOLDER [FLAG ...]

The folder holds kendall_200_poles.csv and kendall_buildings.geojson. Any flags go to `dtdd plan`.
"""

import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import shapely

MARGIN_DEG = 0.0005  # The boundary runs about 50 m outside the poles' convex hull.


def dtdd(*arguments):
    done = subprocess.run([sys.executable, "-m", "dtdd", *map(str, arguments), "--json"], stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def boundary_round(poles):
    with poles.open(newline="") as file:
        points = [(float(row["longitude"]), float(row["latitude"])) for row in csv.DictReader(file)]
    return shapely.convex_hull(shapely.multipoints(points)).buffer(MARGIN_DEG, quad_segs=2)


def main():
    data, *flags = sys.argv[1:]
    poles = Path(data, "kendall_200_poles.csv")
    buildings = Path(data, "kendall_buildings.geojson")
    with tempfile.TemporaryDirectory() as folder:
        boundary, network, schedule, report = (Path(folder, name) for name in ("b.csv", "n.json", "s.json", "r.html"))
        boundary.write_text(f'wkt\n"{boundary_round(poles).wkt}"\n')
        inputs = ("--buildings", buildings, "--subscribers", buildings, "--mount", "roof", "--boundary", boundary)
        outputs = ("-o", network, "--schedule", schedule, "--report", report)
        start_s = time.perf_counter()
        plan = dtdd("plan", poles, *inputs, "--cheapest", *flags, *outputs)
        elapsed_s = time.perf_counter() - start_s
        holds = dtdd("audit", network, schedule)["ok"]
    print(f"{plan['ues'] - len(plan['unserved'])} of {plan['ues']} subscribers are served in {elapsed_s:.0f} s.")
    print(f"The cost is {plan['cost']:,.0f}, and the bound {plan['cost_bound']:,.0f}. Passes the audit: {holds}.")


if __name__ == "__main__":
    main()
