"""Traced paths against closed forms and against Sionna RT's."""

import cmath
import json
import math
import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import path_checker
import pytest
import shapely
import tracing
from pytest import approx
from streets import tiff
from support import CASES, EXAMPLES, PUBLIC_DATA

import dtdd

CONCRETE = complex(5.24, -17.98 * 0.0462 * 28**0.7822 / 28)  # ITU-R P.2040, at 28 GHz.
GLASS = complex(6.31, -17.98 * 0.0036 * 28**1.3394 / 28)
NORTH_WALL = shapely.box(-300, 20, 400, 40)
SOUTH_WALL = shapely.box(-300, -40, 400, -10)
SCREEN = shapely.box(48, -3, 52, 3)
TRACED = [
    CASES / "traced" / "town",
    pytest.param(
        PUBLIC_DATA / "traced_kendall",
        marks=pytest.mark.skipif(not (PUBLIC_DATA / "traced_kendall").exists(), reason="needs the public data"),
    ),
]


def free_space_db(length_m):
    return -20 * math.log10(4 * math.pi * length_m * 28e9 / 299_792_458)


def bounce_db(permittivity, cosine, is_ground=False):
    """Fresnel's formulas for an upright field, which lies along a wall and stands on the ground."""
    root = cmath.sqrt(permittivity - 1 + cosine**2)
    near = permittivity * cosine if is_ground else cosine
    return 20 * math.log10(abs((near - root) / (near + root)))


def blocks(*shapes, height_m=30.0):
    return pd.DataFrame({"wkt": [shape.wkt for shape in shapes], "height_m": height_m})


def pair(heights_m=(6, 6)):
    return pd.DataFrame({"id": ["a", "u"], "role": ["donor", "ue"], "x_m": [0, 100], "y_m": 0, "height_m": heights_m})


def paths_of(buildings, sites=None, **options):
    return dtdd.links(pair() if sites is None else sites, buildings=buildings, **options).why("a", "u").paths


def of_length(paths, length_m):
    return [path for path in paths if path["length_m"] == approx(length_m, abs=0.002)]


@pytest.mark.parametrize(("material", "permittivity"), [("concrete", CONCRETE), ("glass", GLASS)])
def test_a_wall_mirrors_the_sender(material, permittivity):
    length_m = math.hypot(100, 40)
    (path,) = of_length(paths_of(blocks(NORTH_WALL), wall_material=material), length_m)
    assert path["gain_db"] == approx(free_space_db(length_m) + bounce_db(permittivity, 40 / length_m), abs=0.02)
    assert path["from_azimuth_deg"] == approx(math.degrees(math.atan2(50, 20)), abs=0.01)
    assert path["to_azimuth_deg"] == approx(360 - path["from_azimuth_deg"], abs=0.01)
    assert path["bounces"] == 1


def test_the_ground_mirrors_the_sender():
    length_m = math.hypot(100, 11.5)
    (path,) = of_length(paths_of(blocks(NORTH_WALL), pair((10, 1.5))), length_m)
    assert path["gain_db"] == approx(free_space_db(length_m) + bounce_db(CONCRETE, 11.5 / length_m, True), abs=0.02)
    assert [path["from_elevation_deg"], path["to_elevation_deg"]] == approx([-math.degrees(math.atan(0.115))] * 2, 1e-4)


@pytest.mark.parametrize("reflections", [0, 1, 2])
def test_a_canyon_has_every_image_and_no_other(reflections):
    offsets_m = [[(0, 0)], [(40, 0), (20, 0), (0, 12)], [(60, 0), (60, 0), (40, 12), (20, 12)]][: reflections + 1]
    expected_m = sorted(math.hypot(100, *offset_m) for order in offsets_m for offset_m in order)
    paths = paths_of(blocks(NORTH_WALL, SOUTH_WALL), reflections=reflections)
    assert sorted(path["length_m"] for path in paths) == approx(expected_m, abs=0.002)
    length_m = math.hypot(100, 60)
    for path in of_length(paths, length_m):
        assert path["gain_db"] == approx(free_space_db(length_m) + 2 * bounce_db(CONCRETE, 60 / length_m), abs=0.02)


def test_a_wall_reflects_nothing_above_its_top():
    assert not of_length(paths_of(blocks(NORTH_WALL, height_m=5.9)), math.hypot(100, 40))


def test_a_blocked_ue_is_served_over_its_path_with_a_margin_for_the_bounce():
    plan = dtdd.plan(pair(), buildings=blocks(NORTH_WALL, SCREEN))
    length_m = math.hypot(100, 40)
    budget = plan.network["u"].dl_budget
    assert budget.path_loss_db == approx(-free_space_db(length_m) - bounce_db(CONCRETE, 40 / length_m), abs=0.02)
    assert (budget.distance_m, budget.margin_db) == approx((length_m, 10), abs=0.001)
    assert (budget.tx_gain_db, budget.rx_gain_db) == approx((10 * math.log10(64), 10 * math.log10(16)), abs=0.001)
    assert plan.to_dict()["link_paths"] == {"direct": 0, "reflected": 1, "assumed": 0}


def test_a_tree_in_a_surface_model_blocks_a_leg(tmp_path):
    level_m = np.zeros((20, 40))
    level_m[7:9, 14:16] = 20  # About x = 25 and y = 10.
    surface = tiff(tmp_path / "trees.tif", level_m, cell=5.0)
    terrain = tiff(tmp_path / "ground.tif", 0 * level_m, cell=5.0)
    assert of_length(paths_of(blocks(NORTH_WALL), terrain=terrain), math.hypot(100, 40))
    assert not of_length(paths_of(blocks(NORTH_WALL), terrain=terrain, surface=surface), math.hypot(100, 40))


def test_rasters_alone_serve_by_line_of_sight_and_say_so(cli, file, tmp_path):
    heights_m = np.zeros((10, 20))
    heights_m[3:7, 9:11] = 30
    sites = file("id,role,x_m,y_m\na,donor,0,0\nu,ue,100,0\nv,ue,20,0\n")
    answer = cli("plan", sites, "--buildings", tiff(tmp_path / "roofs.tif", heights_m), "--json")
    assert answer.json["unreachable"] == ["u"]
    assert "no walls to reflect from" in answer.err


@pytest.mark.parametrize("case", TRACED)
def test_the_strong_paths_of_another_tracer_are_found(case, tmp_path):
    tracing.own_table(case, tmp_path / "own.csv")
    assert path_checker.part_found(tmp_path / "own.csv", case / "paths.csv") >= 0.99
    assert path_checker.part_found(case / "paths.csv", tmp_path / "own.csv") >= 0.9  # It samples, and misses some.


def scored(case, folder, **options):
    plan = dtdd.plan(case / "sites.csv", equipment="small-cell", **options)
    files = (folder / "network.json", folder / "schedule.json", case / "paths.csv")
    dtdd.save(plan.network, files[0])
    dtdd.save(plan.schedule, files[1])
    audit = dtdd.audit(plan.network, plan.schedule, paths=case / "paths.csv")
    return path_checker.score(*files), path_checker.score(*files, 6), audit


@pytest.mark.parametrize("cheapest", [False, True])
@pytest.mark.parametrize("case", TRACED)
def test_plans_hold_on_another_tracers_paths(case, cheapest, tmp_path):
    smooth, rough, audit = scored(case, tmp_path, buildings=case / "buildings.csv", cheapest=cheapest)
    assert smooth.served_ues >= 57
    assert smooth.rate_delivered >= 0.99
    assert smooth.links_that_hold >= 0.97
    assert rough.rate_delivered >= 0.96
    assert audit.remedy is None


def test_the_checker_and_the_audit_both_fail_a_plan_through_walls(tmp_path):
    town = TRACED[0]
    options = {"buildings": town / "buildings.csv", "blocked_access": "model", "reflections": 0}
    smooth, _, audit = scored(town, tmp_path, **options)
    assert smooth.rate_delivered < 0.99
    assert np.mean([link.holds for link in audit]) <= smooth.links_that_hold < 0.97  # Its sidelobes have no nulls.
    assert "paths" in audit.remedy


def test_a_plan_from_a_table_holds_on_it(tmp_path):
    smooth, _, audit = scored(TRACED[0], tmp_path, paths=TRACED[0] / "paths.csv")
    assert smooth.served_ues >= 57
    assert smooth.rate_delivered >= 0.99
    assert audit.remedy is None


def test_the_recipe_turns_sionnas_arrays_into_the_table(tmp_path):
    arrays = SimpleNamespace(**json.loads((CASES / "traced" / "sionna-arrays.json").read_text()))
    runpy.run_path(EXAMPLES / "sionna_paths.py")["save_paths"](tmp_path / "sionna.csv", arrays, ["a", "u"], ["a", "u"])
    sites = pair((10, 1.5))
    dtdd.links(sites, buildings=blocks(NORTH_WALL)).save_paths(tmp_path / "own.csv")
    assert path_checker.part_found(tmp_path / "own.csv", tmp_path / "sionna.csv") == 1
    assert len(dtdd.links(sites, paths=tmp_path / "sionna.csv").why("a", "u").paths) == 4


def test_too_many_paths_are_refused(monkeypatch, tmp_path):
    monkeypatch.setattr("dtdd.radio.propagation._traced._MAX_PATHS", 100)
    with pytest.raises(dtdd.InputError, match="over 100 paths"):
        tracing.own_table(TRACED[0], tmp_path / "own.csv")
