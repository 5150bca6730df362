"""Reflected paths: dtdd's tracer beside Sionna RT, plans scored on another tracer's paths, and growth with area.

Run: ./run python benchmarks/tracing.py peer|scores|area [FOLDER]
The folder has sites.csv, buildings.csv and paths.csv. `peer` needs the package sionna-rt, with LLVM 19.
"""

import argparse
import importlib.util
import multiprocessing
import resource
import runpy
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import path_checker
import shapely

import dtdd

ROOT = Path(__file__).parents[1]
SENDERS_AT_ONCE = 4
RAYS = 100_000  # From each sender. Sionna's default of ten times as many takes eight times as long.


def triangles_of(buildings):
    """Corners [triangles, 3, 3] of the ground, and of each building's walls and roof."""
    ground = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) * 5000.0
    triangles = [ground[[0, 1, 2]], ground[[0, 2, 3]]]
    for outline, height_m in zip(shapely.from_wkt(buildings.wkt), buildings.height_m, strict=True):
        for ring in shapely.get_rings(shapely.get_parts(outline)):
            for start, end in zip(ring.coords[:-1], ring.coords[1:], strict=True):
                wall = np.array([(*start, 0), (*end, 0), (*end, height_m), (*start, height_m)])
                triangles += [wall[[0, 1, 2]], wall[[0, 2, 3]]]
        for roof in shapely.constrained_delaunay_triangles(outline).geoms:
            triangles.append([(*corner, height_m) for corner in roof.exterior.coords[:3]])
    return np.array(triangles, np.float32)


def sionna_scene(buildings):
    import mitsuba
    from sionna import rt

    corners = triangles_of(buildings).reshape(-1, 3)
    mesh = mitsuba.Mesh("town", len(corners), len(corners) // 3)
    parts = mitsuba.traverse(mesh)
    parts["vertex_positions"] = corners.ravel()
    parts["faces"] = np.arange(len(corners), dtype=np.uint32)
    parts.update()
    scene = rt.load_scene()
    concrete = rt.ITURadioMaterial("walls", "concrete", thickness=1.0)
    scene.edit(add=rt.SceneObject(mi_mesh=mesh, name="town", radio_material=concrete))
    scene.frequency = 28e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    return scene


def trace_with_sionna(scene, sites, folder):
    """Trace from every site to all later ones, into one table."""
    from sionna import rt

    save_paths = runpy.run_path(ROOT / "examples" / "sionna_paths.py")["save_paths"]
    position_m = sites[["x_m", "y_m", "height_m"]].to_numpy().tolist()
    for i, place in enumerate(position_m):
        scene.add(rt.Receiver(f"rx{i}", place))
    solver = rt.PathSolver()
    tables = []
    for first in range(0, len(sites), SENDERS_AT_ONCE):
        senders = range(first, min(first + SENDERS_AT_ONCE, len(sites)))
        for i in senders:
            scene.add(rt.Transmitter(f"tx{i}", position_m[i]))
        paths = solver(scene, max_depth=2, refraction=False, synthetic_array=True, samples_per_src=RAYS)
        save_paths(folder / "part.csv", paths, sites.id.iloc[senders].tolist(), sites.id.iloc[first:].tolist())
        tables.append(pd.read_csv(folder / "part.csv"))
        for i in senders:
            scene.remove(f"tx{i}")
            scene.remove(f"rx{i}")
    pd.concat(tables).to_csv(folder / "sionna.csv", index=False)


def trace_with_dtdd(case):
    """From the files to the paths among all the sites, UEs too."""
    channel = dtdd.links(case / "sites.csv", buildings=case / "buildings.csv")._channel
    return channel.paths.among(np.arange(len(channel.nodes)))


def processor_s(job, *arguments):
    start_s = time.process_time()
    job(*arguments)
    return time.process_time() - start_s


def peer(case, folder):
    own_s = np.median([processor_s(trace_with_dtdd, case) for _ in range(6)][1:])
    print(f"dtdd: {len(trace_with_dtdd(case).gain_db):,} paths in {own_s:.2f} s of processor time")
    if not importlib.util.find_spec("sionna"):
        print("sionna-rt is not installed")
        return
    sites = pd.read_csv(case / "sites.csv")
    scene = sionna_scene(pd.read_csv(case / "buildings.csv"))
    trace_with_sionna(scene, sites[:SENDERS_AT_ONCE], folder)  # It compiles its kernels.
    peer_s = processor_s(trace_with_sionna, scene, sites, folder)
    print(f"Sionna RT: {peer_s:.1f} s, {peer_s / own_s:.0f} times as long")
    own_table(case, folder / "own.csv")
    print(f"dtdd finds {path_checker.part_found(folder / 'own.csv', folder / 'sionna.csv'):.2%} of its strong paths")
    plan = dtdd.plan(case / "sites.csv", paths=folder / "sionna.csv", equipment="small-cell")
    print(f"A plan on its paths has these links: {plan.to_dict()['link_paths']}")


def own_table(case, path):
    """Save the paths among all the sites. They are taken for stations, since `links` pairs no two UEs."""
    sites = pd.read_csv(case / "sites.csv").assign(role="donor")
    dtdd.links(sites, buildings=case / "buildings.csv").save_paths(path)


def scores(case, folder):
    own_table(case, folder / "own.csv")
    print(f"Strong paths found: {path_checker.part_found(folder / 'own.csv', case / 'paths.csv'):.2%}")
    choices = {
        "default": {},
        "cheapest": {"cheapest": True},
        "line of sight only": {"blocked_access": "none"},
        "no paths": {"blocked_access": "model", "reflections": 0},
    }
    files = (folder / "network.json", folder / "schedule.json", case / "paths.csv")
    for name, options in choices.items():
        plan = dtdd.plan(case / "sites.csv", buildings=case / "buildings.csv", equipment="small-cell", **options)
        dtdd.save(plan.network, files[0])
        dtdd.save(plan.schedule, files[1])
        smooth, rough = (path_checker.score(*files, extra_db) for extra_db in (0, 6))
        print(
            f"{name}: {smooth.served_ues} UEs, {smooth.links_that_hold:.1%} of links hold, {smooth.rate_delivered:.2%} "
            f"of the rate; on rough walls {rough.links_that_hold:.1%} and {rough.rate_delivered:.2%}"
        )


def tiled_plan(case, copies):
    """The seconds and the peak MiB of a plan of some copies of a scene, side by side."""
    warnings.simplefilter("ignore", dtdd.DtddWarning)
    sites, buildings = pd.read_csv(case / "sites.csv"), pd.read_csv(case / "buildings.csv")
    dtdd.plan(sites, buildings=buildings, equipment="small-cell", work_limit=0.01)  # Loads the kernels.
    outlines = shapely.from_wkt(buildings.wkt)
    west_m, south_m, east_m, north_m = shapely.total_bounds(outlines)
    shifts_m = [np.array([copy % 4 * (east_m - west_m), copy // 4 * (north_m - south_m)]) for copy in range(copies)]
    all_sites = pd.concat(
        sites.assign(id=sites.id + f" {copy}", x_m=sites.x_m + shift_m[0], y_m=sites.y_m + shift_m[1])
        for copy, shift_m in enumerate(shifts_m)
    )
    all_buildings = pd.concat(
        buildings.assign(wkt=shapely.to_wkt(shapely.transform(outlines, shift_m.__add__))) for shift_m in shifts_m
    )
    seconds = processor_s(lambda: dtdd.plan(all_sites, buildings=all_buildings, equipment="small-cell"))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def area(case, _):
    for copies in (1, 10):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, peak_mib = pool.submit(tiled_plan, case, copies).result()
        print(f"{copies} times the area: {seconds:.1f} s of processor time, {peak_mib:.0f} MiB")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (peer, scores, area)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "tests" / "cases" / "traced" / "town")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dtdd.DtddWarning)
    with tempfile.TemporaryDirectory() as scratch:
        jobs[arguments.job](arguments.folder, Path(scratch))
