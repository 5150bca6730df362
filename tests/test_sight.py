"""Line of sight against Shapely, plain sampling, closed forms and a real city's reference answers."""

import csv
import json
import math

import numpy as np
import pytest
import rasterio
import shapely
import sight
from pyproj import Transformer
from pytest import approx
from scipy.interpolate import RegularGridInterpolator
from streets import PAIR, WALL, geojson, sight_of, tiff
from support import PUBLIC_DATA

import dtdd
from dtdd.geometry._footprints import Footprints
from dtdd.geometry._scene import Scene

needs_data = pytest.mark.skipif(not PUBLIC_DATA.is_dir(), reason="set DTDD_PUBLIC_DATA to the folder of public files")
BARE = {"fresnel": 0}


def random_town(seed, count):
    """Blobs with dents and courtyards, and links that start in streets, indoors and on roofs."""
    rng = np.random.default_rng(seed)
    blobs = [shapely.MultiPoint(rng.uniform(0, 300, 2) + rng.normal(0, 14, (6, 2))).convex_hull for _ in range(40)]
    polygons = shapely.get_parts([blob - shapely.Point(blob.centroid).buffer(rng.uniform(0, 9), 2) for blob in blobs])
    footprints = Footprints.of(
        polygons[~shapely.is_empty(polygons)], rng.uniform(3, 20, (~shapely.is_empty(polygons)).sum())
    )
    scene, at_m = Scene(footprints), rng.uniform(-20, 320, (count, 2))
    at_m[::7, 0], at_m[::5, 1] = 150.0, 150.0  # Some links run due north or due east.
    near = np.argsort(np.hypot(*(at_m[:, None] - at_m).T), axis=1)[:, 1:60:3]
    a, b = np.repeat(np.arange(count), near.shape[1]), near.ravel()
    is_apart = (at_m[a] != at_m[b]).any(axis=1)
    return scene, scene.points(at_m, rng.uniform(1, 25, count)), a[is_apart], b[is_apart]


@pytest.mark.parametrize("seed", range(3))
def test_bare_lines_agree_with_shapely(seed):
    scene, points, a, b = random_town(seed, 200)
    tree, roof_m = shapely.STRtree(sight.polygons_of(scene.footprints)), scene.footprints.roof_mm / 1000
    expected = sight.shapely_clear(tree, roof_m, points.at_m[a], points.at_m[b])
    assert 0.1 < expected.mean() < 0.9
    assert ((scene.obstacles(points, a, b, 0.0).what == -1) == expected).all()


def test_the_zone_agrees_with_sampling_its_surface():
    scene, points, a, b = random_town(5, 120)
    is_level = np.abs(points.at_m[a, 2] - points.at_m[b, 2]) < 0.15 * np.hypot(*(points.at_m[a] - points.at_m[b]).T[:2])
    is_tried = is_level & (scene.obstacles(points, a, b, 0.0).what == -1)
    a, b, wavelength_m = a[is_tried][:150], b[is_tried][:150], 0.3
    tree, roof_m = shapely.STRtree(sight.polygons_of(scene.footprints)), scene.footprints.roof_mm / 1000
    u, turn = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 150), np.linspace(0, -np.pi, 13)))

    def is_hit(start, end):
        run = end - start
        radius_m = np.sqrt(wavelength_m * np.linalg.norm(run) * u * (1 - u))[:, None]
        aside = np.cross(run, (0, 0, 1)) / np.hypot(*run[:2])
        up = np.cross(aside, run) / np.linalg.norm(run)
        at = start + u[:, None] * run + radius_m * (np.cos(turn)[:, None] * aside + np.sin(turn)[:, None] * up)
        sample, building = tree.query(shapely.points(at[:, :2]), predicate="intersects")
        return (at[sample, 2] < roof_m[building]).any()

    sampled = np.array([is_hit(points.at_m[i], points.at_m[j]) for i, j in zip(a, b, strict=True)])
    wider, narrower = (scene.obstacles(points, a, b, wavelength_m * part**2).what != -1 for part in (1.02, 0.8))
    assert 20 < sampled.sum() < 130
    assert not (sampled & ~wider).any()
    assert not (narrower & ~sampled).any()


def test_both_directions_and_any_number_of_jobs_agree():
    scene, points, a, b = random_town(1, 200)
    once, many = scene.obstacles(points, a, b, 0.01), scene.obstacles(points, np.tile(b, 40), np.tile(a, 40), 0.01)
    assert (many.what.reshape(40, -1) == once.what).all()


@pytest.mark.parametrize(("gap_m", "is_clear"), [(0.30, False), (0.32, True)])
def test_the_fresnel_radius_at_the_middle(gap_m, is_clear, file):
    """Over 100 m at 28 GHz it is 0.517 m, of which 60% is 0.310."""
    beside, below, whole_roof = shapely.box(49, gap_m, 51, 9), WALL, shapely.box(-9, -9, 109, 9)
    for building in ((beside, 30), (below, 8 - gap_m), (whole_roof, 8 - gap_m)):
        buildings = file(geojson(building), "b.json")
        assert dtdd.links(file(PAIR), buildings=buildings).columns["los"][0] == is_clear
        assert dtdd.links(file(PAIR), buildings=buildings, radio=BARE).columns["los"][0]


def test_why_gives_the_obstacle_and_the_heights_that_clear_it(file, cli):
    sites, buildings = file(PAIR), file(geojson((WALL, {"name": "Mill", "height": 12})), "b.json")
    line = dtdd.links(sites, buildings=buildings, radio=BARE).why("b", "a")
    assert (line.obstacle, line.obstacle_height_m, line.obstacle_at_m) == ("building Mill", 12, approx(60))
    assert line.clear_heights_m == approx({"a": 18, "b": 18}, abs=0.11)  # 4 m more, two fifths of the way along.
    assert line.raise_both_m == approx(4, abs=0.11)
    said = cli("links", sites, "--buildings", buildings, "--why", "a", "b").out
    assert "building Mill, 12.0 m tall, 40 m from a" in said
    assert "raise both by 4.4 m" in said
    assert "Did you mean" in cli("links", sites, "--why", "a", "bb").err
    assert "farther apart" in cli("links", sites, "--range-m", 50, "--why", "a", "b", "--json").json["causes"][0]


@needs_data
@pytest.mark.parametrize(("sites", "answers"), [("poles", "los"), ("mixed_sites", "mixed_los")])
@pytest.mark.parametrize("buildings", ["kendall_buildings.geojson", "kendall_buildings_shp.zip"])
def test_kendall_square(sites, answers, buildings):
    table = dtdd.links(
        PUBLIC_DATA / f"kendall_{sites}.csv", buildings=PUBLIC_DATA / buildings, radio=BARE | {"range_m": 201}
    )
    found, rows = (
        sight_of(table),
        list(csv.DictReader((PUBLIC_DATA / f"kendall_{answers}.csv").read_text().splitlines())),
    )
    wrong = [
        row for row in rows if row["marginal"] == "0" and found[frozenset((row["from"], row["to"]))] != int(row["los"])
    ]
    assert len(wrong) <= (0.002 * len(rows) if "shp" in buildings else 0)  # That file lacks 25 of the heights.


def applied(transform, x, y):
    return transform.a * x + transform.c, transform.e * y + transform.f


def sampled_clearance_m(terrain, heights, start, end):
    """The least height of a line above the ground and what stands on it, every 5 cm."""
    with rasterio.open(terrain) as ground, rasterio.open(heights) as above:
        rows, columns = (np.arange(count) + 0.5 for count in ground.shape)
        smooth, tall = RegularGridInterpolator((rows, columns), ground.read(1).astype(float)), above.read(1)

        def ground_m(x, y):
            return smooth(np.column_stack((applied(~ground.transform, x, y))[::-1]))

        for one, other in zip(start, end, strict=True):
            ends = np.array([one, other])
            ends[:, 2] += ground_m(*ends.T[:2])
            x, y, level_m = np.linspace(*ends, int(20 * math.dist(one, other))).T
            column, row = np.floor(applied(~above.transform, x, y)).astype(int)
            roof_m = tall[row, column] + ground_m(*applied(above.transform, column + 0.5, row + 0.5))
            yield (level_m - np.maximum(ground_m(x, y), np.where(tall[row, column] > 0, roof_m, -np.inf))).min()


@needs_data
@pytest.mark.parametrize("name", ["buildings", "surface"])
def test_bilbao_against_plain_sampling(name, file):
    rng, rasters = np.random.default_rng(1), (PUBLIC_DATA / "bilbao_DEM.tif", PUBLIC_DATA / "bilbao_BDSM.tif")
    at = np.column_stack([rng.uniform((499_600, 4_794_000), (502_600, 4_797_000), (250, 2)), rng.uniform(2, 35, 250)])
    degrees = np.column_stack([*Transformer.from_crs(25830, 4326, always_xy=True).transform(*at.T[:2]), at[:, 2]])
    sites = file("id,lon,lat,height_m\n" + "".join(f"{i},{x},{y},{h}\n" for i, (x, y, h) in enumerate(degrees)))
    columns = dtdd.links(sites, terrain=rasters[0], radio=BARE | {"range_m": 350}, **{name: rasters[1]}).columns
    clearance_m = np.array(
        list(sampled_clearance_m(*rasters, *(at[columns[end].astype(int)] for end in ("from", "to"))))
    )
    is_sure = np.abs(clearance_m) > 0.1
    assert {"the terrain", "the surface model", ""} == set(columns["obstacle"])
    assert is_sure.sum() > 1000
    assert not (columns["los"] & (clearance_m < 0))[is_sure].any()
    assert np.count_nonzero((1 - columns["los"] & (clearance_m > 0))[is_sure]) <= 2  # Samples step over corners.


def test_a_ridge_blocks_and_a_hill_lifts(file, tmp_path):
    ridge, hill = np.full((10, 20), 100.0), np.full((10, 20), 100.0)
    ridge[:, 9:11], hill[:, :7] = 110, 115
    line = dtdd.links(file(PAIR), terrain=tiff(tmp_path / "a.tif", ridge), radio=BARE).why("a", "b")
    assert (line.obstacle, line.raise_both_m) == ("the terrain", approx(2, abs=0.11))
    buildings = file(geojson((WALL, 12)), "b.json")
    assert not dtdd.links(file(PAIR), buildings=buildings).columns["los"][0]
    assert dtdd.links(file(PAIR), buildings=buildings, terrain=tiff(tmp_path / "b.tif", hill)).columns["los"][0]


def test_surfaces_as_levels_and_as_heights(file, tmp_path):
    heights = np.zeros((10, 20))
    heights[:, 9] = 12
    ground, above = tiff(tmp_path / "g.tif", 0 * heights + 50), tiff(tmp_path / "h.tif", heights)
    levels = tiff(tmp_path / "s.tif", heights + 50)
    for files in (
        {"buildings": above}, {"surface": above}, {"surface": levels}, {"terrain": ground, "surface": levels},
        {"terrain": ground, "surface": above}, {"terrain": ground, "buildings": above},
    ):  # fmt: skip
        assert dtdd.links(file(PAIR), radio=BARE, **files).why("a", "b").raise_both_m == approx(4, abs=0.11)
    assert dtdd.links(file(PAIR), buildings=above, raster_unit="ft").columns["los"][0]
    with pytest.raises(dtdd.InputError, match="levels above the sea"):
        dtdd.links(file(PAIR), buildings=levels)


def test_a_raster_that_misses_the_sites_says_so(file, tmp_path):
    with pytest.warns(dtdd.DtddWarning, match=r"does not cover 1 of the sites \('b'\)"):
        dtdd.links(file(PAIR), terrain=tiff(tmp_path / "a.tif", np.ones((10, 10))))
    gaps = np.where(np.arange(20) < 12, 30.0, -9999) * np.ones((10, 1))
    with pytest.warns(dtdd.DtddWarning, match="does not cover 1"):
        assert dtdd.links(file(PAIR), terrain=tiff(tmp_path / "b.tif", gaps)).columns["unknown"][0]
    with pytest.raises(dtdd.InputError, match="all the sites lie outside"):
        dtdd.links(file(PAIR), terrain=tiff(tmp_path / "c.tif", np.ones((9, 9)), west=9000))
    with pytest.raises(dtdd.InputError, match="it cannot be read"):
        dtdd.links(file(PAIR), terrain=file("<VRTDataset/>", "d.tif"))


def cut_in_four(path, folder):
    """Two tiles stay in ETRS89, and two go to a grid in feet whose cells are the same on the ground."""
    folder.mkdir()
    in_feet = "+proj=tmerc +lon_0=-3 +k=0.9996 +x_0=0 +ellps=GRS80 +units=ft"
    with rasterio.open(path) as whole:
        half = whole.width // 2
        for number, (column, row) in enumerate([(0, 0), (half, 0), (0, half), (half, half)]):
            window = rasterio.windows.Window(column, row, whole.width - half, whole.height - half)
            values = whole.read(1, window=window)
            place = {"transform": whole.window_transform(window), "crs": whole.crs}
            if number in (1, 2):
                in_metres = np.array(place["transform"][:6]) - (0, 0, 500_000, 0, 0, 0)
                place = {"transform": rasterio.Affine(*in_metres / 0.3048), "crs": in_feet}
            with rasterio.open(tiff(folder / f"{number}.tif", values, **place), "r+") as tile:
                tile.units = ["m"]
    return folder


@needs_data
def test_bilbao_in_tiles_and_two_systems_gives_the_links_of_the_whole(file, tmp_path):
    rng, rasters = np.random.default_rng(2), (PUBLIC_DATA / "bilbao_DEM.tif", PUBLIC_DATA / "bilbao_BDSM.tif")
    at = np.column_stack([rng.uniform((500_500, 4_794_900), (501_700, 4_796_100), (250, 2)), rng.uniform(5, 45, 250)])
    degrees = np.column_stack([*Transformer.from_crs(25830, 4326, always_xy=True).transform(*at.T[:2]), at[:, 2]])
    sites = file("id,lon,lat,height_m\n" + "".join(f"{i},{x},{y},{h}\n" for i, (x, y, h) in enumerate(degrees)))
    tiles = [cut_in_four(path, tmp_path / path.stem) for path in rasters]
    whole, tiled = (dtdd.links(sites, terrain=ground, surface=above) for ground, above in (rasters, tiles))
    assert tiled.to_dict()["unknown"] == 0
    assert 0.2 < whole.columns["los"].mean() < 0.8
    assert np.count_nonzero(whole.columns["los"] != tiled.columns["los"]) <= 2 < len(whole) / 1000


@needs_data
def test_kendall_in_three_files_gives_the_links_of_the_whole(file):
    path = PUBLIC_DATA / "kendall_buildings.geojson"
    features = json.loads(path.read_text())["features"]
    thirds = [file(json.dumps({"features": features[i::3]}), f"{i}.geojson") for i in range(3)]
    options = {"radio": {"range_m": 200}, "reflections": 0}
    whole, split = (
        dtdd.links(PUBLIC_DATA / "kendall_poles.csv", buildings=files, **options) for files in (path, thirds)
    )
    assert whole.columns["los"].tolist() == split.columns["los"].tolist()
