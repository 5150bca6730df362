"""Line of sight: dtdd's kernel beside Shapely, on the same segments, and the whole `dtdd links` command.

Run: ./run python benchmarks/sight.py [SITES BUILDINGS]
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import shapely

import dtdd

EXAMPLES = Path(__file__).parents[1] / "examples"
PEER_SEGMENTS = 30_000


def polygons_of(footprints):
    rings = map(footprints.rings, range(len(footprints.roof_mm)))
    return np.array([shapely.Polygon(own[0], own[1:]) for own in rings], object)


def shapely_clear(tree, roof_m, start_m, end_m):
    """Bare lines over flat roofs. Only the part of a line that is below a roof can meet that building."""
    lines = shapely.linestrings(np.stack([start_m[:, :2], end_m[:, :2]], axis=1))
    line, building = tree.query(lines, predicate="intersects")
    start, run, roof_m = start_m[line], (end_m - start_m)[line], roof_m[building]
    is_under = np.maximum(start[:, 2], start[:, 2] + run[:, 2]) < roof_m
    partly = ~is_under & (np.minimum(start[:, 2], start[:, 2] + run[:, 2]) < roof_m)
    start, run = start[partly], run[partly]
    at_roof = start + run * ((roof_m[partly] - start[:, 2]) / run[:, 2])[:, None]
    low_part = np.stack([np.where(run[:, 2:] > 0, start, start + run)[:, :2], at_roof[:, :2]], axis=1)
    is_under[partly] = shapely.intersects(tree.geometries[building[partly]], shapely.linestrings(low_part))
    return ~np.isin(np.arange(len(lines)), line[is_under])


def best_seconds(job, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def kernel_against_shapely(sites, buildings):
    table = dtdd.links(sites, buildings=buildings, radio={"range_m": 200})
    channel, (a, b) = table._channel, table._pairs
    scene, points = channel.scene, channel.scene.points(channel.position_m, channel.height_m)
    many = np.resize(np.arange(len(a)), 2_000_000)
    tree, roof_m, few = (
        shapely.STRtree(polygons_of(scene.footprints)),
        scene.footprints.roof_mm / 1000,
        many[:PEER_SEGMENTS],
    )

    def peer():
        return shapely_clear(tree, roof_m, points.at_m[a[few]], points.at_m[b[few]])

    differ = np.count_nonzero(peer() != (scene.obstacles(points, a[few], b[few], 0.0).what == -1))
    peer_rate = len(few) / best_seconds(peer)
    print(f"{len(a):,} pairs within 200 m, {np.mean(table.columns['distance_m']):.0f} m on average; {differ} differ")
    print(f"Shapely, bare lines: {peer_rate:,.0f} a second")
    ends = a[many], b[many]
    for name, girth_per_m in (("bare lines", 0.0), ("60% of the Fresnel zone", 0.36 * 0.3 / 28)):
        rate = len(many) / best_seconds(lambda girth=girth_per_m: scene.obstacles(points, *ends, girth))
        print(f"dtdd, {name}: {rate:,.0f} a second, {rate / peer_rate:.0f} times Shapely")


def whole_command(sites, buildings):
    with tempfile.TemporaryDirectory() as folder:
        for range_m in ("200", "1000"):
            out = Path(folder) / "links.csv"
            command = [sys.executable, "-m", "dtdd", "links", sites, "--buildings", buildings, "--range-m", range_m]
            seconds = best_seconds(lambda c=[*command, "-o", out]: subprocess.run(c, check=True, capture_output=True))
            print(f"dtdd links within {range_m} m: {out.read_bytes().count(10) - 1:,} pairs in {seconds:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="?", default=EXAMPLES / "sites.csv")
    parser.add_argument("buildings", nargs="?", default=EXAMPLES / "buildings.geojson")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dtdd.DtddWarning)
    kernel_against_shapely(arguments.sites, arguments.buildings)
    whole_command(arguments.sites, arguments.buildings)
