"""Maps as they come: the known misreadings in cases/maps, their relatives, and the advice that each message gives."""

import math
import re
import shlex

import numpy as np
import pytest
import rasterio
import shapely
from pytest import approx
from streets import PAIR, WALL, geojson, sight_of, tiff
from support import ROOT

import dtdd

MAPS = ROOT / "tests" / "cases" / "maps"
BARE = {"fresnel": 0}
LEVEL = np.full((10, 20), 50.0)  # From x = -50 to 150, in cells of 10 m.


def with_wall(values, top):
    """Values with a wall midway between the sites of PAIR."""
    return np.where(np.arange(20) == 9, top, values)


def with_void(values, columns=slice(8, 12)):
    values = values.copy()
    values[:, columns] = np.nan
    return values


@pytest.fixture
def why(cli, monkeypatch):
    """Runs `dtdd links ... --why A B` among the cases, and returns the verdict and all that was said."""
    monkeypatch.chdir(MAPS)

    def call(arguments):
        answer = cli("links", *shlex.split(arguments), "--why", "A", "B")
        assert answer.status == 0, answer.err
        return re.search(r"line of sight +(\w+)", answer.out)[1], answer.out + answer.err

    return call


def advice(said, flag):
    """The first suggestion of a flag in some messages, with its value."""
    return re.search(rf"{flag} ('[^']*'|[\w=:]+)", " ".join(said.split()))[0]


def verdict(sites, **options):
    budget = dtdd.links(sites, **options).why("a", "b").budget
    return "unknown" if budget.get("unknown") else "clear" if budget["los"] else "blocked"


LONG = "--model free-space --range-m 30000 --equipment rooftop"


@pytest.mark.parametrize(
    ("arguments", "expected", "words"),
    [
        ("pair.csv --terrain ground.tif --surface roofs.tif --surface trees.tif", "no", "Read roofs.tif"),
        ("pair.csv --terrain ground.tif --surface trees.tif --surface roofs.tif", "no", "Read trees.tif"),
        ("pair.csv --terrain ground.tif --buildings trees.tif --surface roofs.tif", "no", "the surface model"),
        ("pair.csv --surface roofs.tif --surface trees.tif", "no", "the surface model"),
        ("pair.csv --buildings roof_height.geojson", "no", "21.0 m tall"),
        ("pair.csv --buildings untagged_rows.geojson", "no", "Surveyed block"),
        ("pair.csv --terrain ground.tif --surface roofs_void.tif", "unknown", "crosses a void"),
        ("pair.csv --terrain ground.tif --surface roofs_void.tif --surface trees.tif", "unknown", "1 link"),
        ("pair.csv --terrain ground.tif --surface roofs_void.tif --surface roofs.tif", "no", "the surface model"),
        ("altitude.csv --terrain ground.tif --surface roofs.tif", "no", "as altitude_m"),
        ("altitude.csv --terrain ground.tif --surface roofs.tif --column 'height_m=Altitude AMSL (m)'", "no", "sea"),
        (f"horizon.csv --terrain horizon.tif {LONG} --frequency-ghz 80", "no", "the terrain"),
        (f"horizon.csv --terrain horizon.tif {LONG} --frequency-ghz 80 --refraction inf", "yes", ""),
        (f"long.csv --terrain plain.tif {LONG} --refraction 4/3", "no", "the terrain"),
        ("pair.csv --surface coast.tif", "yes", "levels above the sea"),
        ("pair.csv --surface coast.tif --raster-values heights", "no", "heights above the ground"),
        ("pair.csv --buildings outline_parts.osm", "yes", "parts take the place of 1 outline"),
        ("pair.csv --buildings skybridge.osm", "yes", "min_height"),
        ("pair.csv --terrain ground_masked.tif", "yes", "does not cover 1 of the sites ('A')"),
        ("pair.csv --terrain ground.asc --scene-crs EPSG:32631", "yes", "Read ground.asc"),
        ("pair.csv --terrain ground.asc --scene-crs EPSG:32631 --buildings roof_height.geojson", "no", "21.0 m"),
    ],
)
def test_the_known_cases(why, arguments, expected, words):
    found, said = why(arguments)
    assert found == expected
    assert words in said


@pytest.mark.parametrize(
    ("arguments", "flag", "expected"),
    [
        ("pair.csv --buildings rowhouses.geojson", "in feet, add --column", "yes"),
        ("pair.csv --terrain ground.tif --surface roofs_void.tif", "--unknown-links", "unknown"),
        ("pair.csv --surface trees.tif", "--raster-values", "yes"),
    ],
)
def test_the_advice_works(why, arguments, flag, expected):
    suggestion = advice(why(arguments)[1], flag).removeprefix("in feet, add ")
    found, said = why(f"{arguments} {suggestion}")
    assert found == expected
    assert re.search("can link +yes", said)


def test_a_subscribers_rate_becomes_a_target_by_the_advice(cli):
    command = ["plan", MAPS / "subscribers.csv", "--cheapest", "--equipment", "small-cell", "--json"]
    command += ["--equipment", "fixed-access", "--set", "line_of_sight=always", "--coupling", "none"]
    suggestion = advice(
        cli(*command, "--column", "dl_demand_mbps=Download Mbps").err.partition("no target")[2], "--column"
    )
    assert suggestion in " ".join(cli(*command).err.split())
    assert cli(*command, *shlex.split(suggestion)).json["cost"] == 20_000


def test_terragraphs_words_and_topology():
    plan = dtdd.plan(MAPS / "proposed.csv", cheapest=True, coupling="none")
    assert {site.id: site.status for site in plan.selection.sites}["Hub"] == "existing"
    with pytest.warns(dtdd.DtddWarning, match="ellipsoid"):
        network = dtdd.plan(MAPS / "topology.json", coupling="none").network
    assert [(node.id, node.role, node.parent) for node in network.nodes] == [
        ("North", "donor", None),
        ("South", "relay", "North"),
    ]
    with pytest.raises(dtdd.InputError, match="Terragraph topology"):
        dtdd.load(MAPS / "topology.json")


@pytest.mark.parametrize("flag", ["--paths", "-o", "--rate-table"])
def test_an_option_of_one_file_refuses_a_repeat(cli, flag):
    answer = cli("links", MAPS / "pair.csv", flag, "a.csv", flag, "b.csv")
    assert answer.status == 2
    assert "takes one file" in answer.err


# Rasters.


def test_tiles_in_a_folder_are_joined_and_a_missing_one_is_unknown(file, tmp_path):
    (folder := tmp_path / "tiles").mkdir()
    for number in range(4):
        tiff(folder / f"{number}.tif", LEVEL[:, :5], west=-50 + 50 * number)
    tiff(folder / "far.tif", LEVEL, west=9000)
    assert verdict(file(PAIR), terrain=folder) == "clear"
    assert verdict(file(PAIR), surface=folder) == "clear"
    (folder / "2.tif").unlink()
    assert verdict(file(PAIR), terrain=folder) == "unknown"
    patch = tiff(tmp_path / "coarse.tif", np.full((4, 4), 50.0), west=45, cell=25)
    assert verdict(file(PAIR), terrain=[folder, patch]) == "clear"


def test_the_finest_terrain_counts(file, tmp_path):
    coarse = tiff(tmp_path / "coarse.tif", np.full((3, 5), 50.0), cell=40)
    ridge = tiff(tmp_path / "fine.tif", np.full((50, 10), 70.0), west=40, cell=2)
    for files in ([coarse, ridge], [ridge, coarse]):
        assert dtdd.links(file(PAIR), terrain=files, radio=BARE).why("a", "b").raise_both_m == approx(12, abs=0.11)


def test_trees_do_not_answer_for_roofs(file, tmp_path):
    roofs = np.zeros((10, 20))
    roofs[0] = 9
    trees = tiff(tmp_path / "trees.tif", roofs[::-1])
    assert verdict(file(PAIR), buildings=[tiff(tmp_path / "a.tif", roofs), trees]) == "clear"
    assert verdict(file(PAIR), buildings=[tiff(tmp_path / "b.tif", with_void(roofs)), trees]) == "unknown"
    assert verdict(file(PAIR), buildings=[tiff(tmp_path / "c.tif", roofs[:, :12]), trees]) == "unknown"


def test_a_tile_of_trees_does_not_stand_for_a_missing_one_of_roofs(file, tmp_path):
    roofs = np.zeros((10, 10))
    roofs[0] = 9
    west = [tiff(tmp_path / "roofs.tif", roofs), tiff(tmp_path / "trees.tif", roofs[::-1])]
    east = [tiff(tmp_path / "trees2.tif", roofs[::-1], west=50), tiff(tmp_path / "roofs2.tif", roofs, west=50)]
    assert verdict(file(PAIR), buildings=west + east) == "clear"
    assert verdict(file(PAIR), buildings=west + east[:1]) == "unknown"


@pytest.mark.parametrize("has_terrain", [False, True])
def test_trees_as_levels_fill_no_void_in_the_roofs(has_terrain, file, tmp_path):
    roofs = LEVEL.copy()
    roofs[0] += 9
    surfaces = [tiff(tmp_path / "roofs.tif", with_void(roofs)), tiff(tmp_path / "trees.tif", roofs[::-1])]
    terrain = tiff(tmp_path / "g.tif", LEVEL) if has_terrain else None
    assert verdict(file(PAIR), surface=surfaces, terrain=terrain) == "unknown"


@pytest.mark.parametrize("filling", [0, -99])
def test_a_hole_that_is_filled_with_a_number_is_a_void(filling, file, tmp_path):
    surface = tiff(tmp_path / "s.tif", with_wall(LEVEL, filling))
    assert verdict(file(PAIR), terrain=tiff(tmp_path / "g.tif", LEVEL), surface=surface) == "unknown"


def test_the_advice_on_one_layers_unit_leaves_the_others(cli, file, tmp_path):
    command = ["links", file(PAIR), "--terrain", tiff(tmp_path / "g.tif", with_wall(LEVEL, 62)), "--why", "a", "b"]
    command += ["--buildings", tiff(tmp_path / "b.tif", 0 * LEVEL)]
    suggestion = advice(cli(*command).err.partition("b.tif")[2], "--raster-unit")
    assert "the terrain is in the way" in cli(*command, *shlex.split(suggestion)).out


def test_a_raster_in_web_mercator(file, tmp_path):
    terrain = tiff(tmp_path / "g.tif", with_wall(LEVEL, 90), crs="EPSG:3857")
    assert verdict(file("id,lon,lat\na,0.00001,0.00001\nb,0.0009,0.00001\n"), terrain=terrain) == "blocked"


def test_new_maps_for_a_saved_plan_name_what_they_replace(file, tmp_path):
    network = dtdd.plan(file(PAIR), buildings=file(geojson((WALL, 20)), "b.json")).network
    with pytest.warns(dtdd.DtddWarning, match="give buildings again"):
        dtdd.links(network, terrain=tiff(tmp_path / "g.tif", LEVEL))


def test_no_data_for_open_ground_is_a_guess_that_a_flag_overrules(file, tmp_path):
    low = tiff(tmp_path / "a.tif", with_wall(np.full((10, 20), np.nan), 4))
    with pytest.warns(dtdd.DtddWarning, match='raster_voids="unknown"'):
        assert verdict(file(PAIR), buildings=low) == "clear"
    assert verdict(file(PAIR), buildings=low, raster_voids="unknown") == "unknown"
    holed = tiff(tmp_path / "b.tif", with_void(0 * LEVEL))
    assert verdict(file(PAIR), buildings=holed) == "unknown"
    assert verdict(file(PAIR), buildings=holed, raster_voids="empty") == "clear"
    dense = tiff(tmp_path / "c.tif", 0 * LEVEL + 4)
    with pytest.raises(dtdd.InputError, match='raster_values="heights"'):
        verdict(file(PAIR), buildings=dense)
    assert verdict(file(PAIR), buildings=dense, raster_values="heights") == "clear"


def test_sea_beside_terrain_is_no_sign_of_heights(file, tmp_path):
    land = np.where(np.arange(10)[:, None] < 4, 0, LEVEL)
    files = {"terrain": tiff(tmp_path / "g.tif", np.where(land, 50, np.nan)), "surface": tiff(tmp_path / "s.tif", land)}
    assert verdict(file(PAIR), **files) == "clear"


@pytest.mark.parametrize("way", ["mask", "side mask", "alpha", "side file"])
def test_gdal_marks_the_voids(way, file, tmp_path):
    path = tmp_path / "a.tif"
    is_data = (255 * ~np.isnan(with_void(LEVEL))).astype(np.uint8)
    layout = {"width": 20, "height": 10, "dtype": "float32", "transform": rasterio.Affine(10, 0, -50, 0, -10, 50)}
    layout |= {"count": 2, "alpha": "yes"} if way == "alpha" else {"count": 1}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=way == "mask"), rasterio.open(path, "w", **layout) as raster:
        raster.write(np.where(is_data, 50, 7).astype(np.float32), 1)
        if way == "alpha":
            raster.write(is_data.astype(np.float32), 2)
        elif "mask" in way:
            raster.write_mask(is_data)
    if way == "side file":
        file(
            '<PAMDataset><PAMRasterBand band="1"><NoDataValue>7</NoDataValue></PAMRasterBand></PAMDataset>',
            "a.tif.aux.xml",
        )
    assert verdict(file(PAIR), terrain=path) == "unknown"


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("Foot_US", 12.192),
        ("international foot", 12.192),
        ("US survey foot", 12.192),
        ("Meter", 40),
        ("centimetre", 0.4),
    ],
)
def test_gdals_spellings_of_units(unit, metres, file, tmp_path):
    with rasterio.open(tiff(tmp_path / "a.tif", with_wall(0 * LEVEL, 4)), "r+") as raster:
        raster.units = [unit]
        raster.scales = [10]
    sites = file(PAIR.replace(",8", ",0.2"))
    line = dtdd.links(sites, buildings=tmp_path / "a.tif", radio=BARE).why("a", "b")
    assert line.raise_both_m == approx(metres - 0.2, abs=0.11)


def vrt(source):
    return (
        '<VRTDataset rasterXSize="20" rasterYSize="10"><GeoTransform>-50,10,0,50,0,-10</GeoTransform>'
        f'<VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename relativeToVRT="1">{source}'
        "</SourceFilename><SourceBand>1</SourceBand></SimpleSource></VRTRasterBand></VRTDataset>"
    )


def test_a_vrt_reads_local_rasters_and_nothing_else(file, tmp_path):
    tiff(tmp_path / "ridge.tif", with_wall(LEVEL, 70))
    assert verdict(file(PAIR), terrain=file(vrt("ridge.tif"), "a.vrt")) == "blocked"
    for source in ("gone.tif", "/vsimem/a.tif", "NETCDF:ridge.tif:z"):
        with pytest.raises(dtdd.InputError, match="is not fetched"):
            verdict(file(PAIR), terrain=file(vrt(source), "b.vrt"))
    code = vrt("ridge.tif").replace('band="1"', 'band="1" subClass="VRTDerivedRasterBand"')
    with pytest.raises(dtdd.InputError, match="more than a mosaic"):
        verdict(file(PAIR), terrain=file(code, "c.vrt"))


def test_an_ascii_grid_that_is_cut_short_is_refused(file):
    text = "ncols 2\nnrows 90\nxllcorner 0\nyllcorner 0\ncellsize 50\n1 2\n3\n"
    with pytest.raises(dtdd.InputError, match="states 2 by 90 cells, and has 3 values"):
        verdict(file(PAIR), terrain=file(text, "a.asc"))


def test_srtm(file):
    levels = np.full((1201, 1201), 50, ">i2")
    levels[:, 12] = 90  # At 3.01 degrees east.
    sites = file("id,lon,lat,height_m\na,3.005,50.5,8\nb,3.015,50.5,8\n")
    line = dtdd.links(sites, terrain=file(levels.tobytes(), "N50E003.hgt"), radio=BARE).why("a", "b")
    assert line.raise_both_m == approx(32, abs=0.2)


@pytest.mark.parametrize(
    ("option", "content", "name"),
    [
        ("sites", b"ncols 4\nnrows 1\n", "an ASCII grid"),
        ("sites", b"<VRTDataset/>", "a GDAL virtual raster"),
        ("terrain", b"LASF\x00\x00", "a point cloud"),
        ("terrain", b"PK\x03\x04", "a ZIP archive"),
        ("buildings", b"fgb\x03fgb\x00", "FlatGeobuf"),
    ],
)
def test_what_is_not_read_is_refused_by_its_name(option, content, name, file):
    with pytest.raises(dtdd.InputError, match=name):
        dtdd.links(**{"sites": file(PAIR), option: file(content, "a.dat")})


@pytest.mark.parametrize("limit", ["_rasters.MAX_SCENE_CELLS", "_gaps.MAX_VOID_EDGES", "_files.MAX_LAYER_FILES"])
def test_rasters_past_a_limit_are_refused(limit, file, tmp_path, monkeypatch):
    monkeypatch.setattr(f"dtdd.io.readers.scene.{limit}", 1)
    with pytest.raises(dtdd.InputError, match="the limit of 1"):
        verdict(file(PAIR), terrain=[tiff(tmp_path / name, with_void(LEVEL)) for name in ("a.tif", "b.tif")])


# Unknown links in plans.

TRIANGLE = "id,role,x_m,y_m,height_m\nd,donor,0,0,8\nr,relay,50,40,8\ns,relay,100,0,8\nu,ue,110,0,1.5\n"


def holed(tmp_path):
    """Bare ground, with a void between d and s."""
    heights = np.zeros((10, 20))
    heights[4:6, 9:11] = np.nan
    return tiff(tmp_path / "holed.tif", heights)


@pytest.mark.parametrize("options", [{}, {"cheapest": True}, {"nr": "120khz-400mhz", "rain_mm_h": 30, "effort": 0.1}])
def test_a_plan_goes_round_a_void_unless_it_is_told(options, file, tmp_path):
    options = {"buildings": holed(tmp_path), "coupling": "none", **options}
    with pytest.warns(dtdd.DtddWarning, match="unknown for 2 links"):
        plan = dtdd.plan(file(TRIANGLE), **options)
    assert plan.network["u"].parent != "d"
    assert "s" not in plan.network or plan.network["s"].parent != "d"
    with pytest.warns(dtdd.DtddWarning, match="survey them"):
        dtdd.plan(file(TRIANGLE), unknown_links="use", **options)


def test_a_saved_plan_keeps_its_gaps_its_overhangs_and_its_rule(file, tmp_path, cli):
    bridge = file(geojson((shapely.box(20, 10, 30, 30), {"height": 30, "min_height": 20})), "b.json")
    files = {"buildings": [holed(tmp_path), bridge]}
    dtdd.save(dtdd.plan(file(TRIANGLE), unknown_links="use", refraction=1, **files).network, tmp_path / "n.json")
    dtdd.plan(file(PAIR), buildings=bridge)  # So that the next scene is rebuilt from its record.
    assert dtdd.links(tmp_path / "n.json").why("d", "s").causes == ()
    summary = dtdd.links(tmp_path / "n.json", unknown_links="avoid").to_dict()
    assert (summary["unknown"], summary["clear"]) == (2, 4)
    assert cli("plan", "n.json", "--report", "r.html").status == 0
    assert "no map data" in (tmp_path / "r.html").read_text()


def test_a_path_through_a_void_interferes_and_carries_no_link(file, tmp_path):
    """The only way round the screen is off the north wall, and crosses the void."""
    walls = file(geojson((shapely.box(48, -3, 52, 3), 30), (shapely.box(-40, 20, 140, 40), 30)), "b.json")
    heights = np.zeros((10, 20))
    sites = file(PAIR.replace("relay", "ue"))
    assert dtdd.links(sites, buildings=[walls, tiff(tmp_path / "a.tif", heights)]).columns["usable"][0]
    heights[3:5, 7] = np.nan
    table = dtdd.links(sites, buildings=[walls, tiff(tmp_path / "b.tif", heights)])
    assert not table.columns["usable"][0]
    assert 1 in table.to_pandas("paths")["bounces"].tolist()


def test_past_the_last_of_many_buildings_is_unknown(file):
    town = [(shapely.box(x, y, x + 5, y + 5), 4) for x in range(-100, 0, 10) for y in range(-50, 50, 10)]
    assert verdict(file(PAIR), buildings=file(geojson(*town), "b.json")) == "unknown"
    tree = file(geojson((shapely.box(120, 5, 125, 10), 9)), "tree.json")
    assert verdict(file(PAIR), buildings=[file(geojson(*town), "b.json"), tree]) == "unknown"
    assert verdict(file(PAIR), buildings=file(geojson(*town[-9:]), "b.json")) == "clear"


# The round earth.


@pytest.mark.parametrize("refraction", [None, 1.0, 0.7])
@pytest.mark.parametrize("layer", ["terrain", "surface", "wall", "none"])
def test_the_bulge_is_that_of_the_closed_form(layer, refraction, file, tmp_path):
    sites = file("id,x_m,y_m,height_m\na,0,0,2\nb,20000,0,2\n")
    level = tiff(tmp_path / "a.tif", np.full((3, 44), 7.0), west=-1000, north=750, cell=500)
    aside = shapely.box(9990, 50, 10_010, 60)
    block = (shapely.box(9990, -50, 10_010, 50), 5) if layer == "wall" else (aside, 5)
    ends = [(shapely.box(x, 50, x + 1, 51), 1) for x in (0, 20_000)]
    files = {layer: level} if layer in ("terrain", "surface") else {"buildings": file(geojson(block, *ends), "b.json")}
    bulge_m = 20_000**2 / (8 * (refraction or 4 / 3) * 6_371_000)
    line = dtdd.links(sites, radio=BARE, refraction=refraction, **files).why("a", "b")
    assert line.raise_both_m == approx(bulge_m + 5 * (layer == "wall") - 2, abs=0.11)


# Buildings.


@pytest.mark.parametrize(
    ("properties", "expected"),
    [
        ({"building": "yes", "building:levels": 2, "roof:height": 3}, 9),
        ({"building": "yes", "building:levels": 2, "roof:levels": 1}, 9),
        ({"height": 12, "roof:height": 3}, 12),
        ({"num_floors": 6, "roof_height": 3}, 21),
        ({"roof_height": 3, "has_parts": False}, 15),
        ({"roof_height": 20}, 20),
        ({"roof_height": 20, "floors": 6}, 20),
        ({"height": 22, "min_height": 6}, 22),
        ({"height": 22, "min_height": 9}, None),
        ({"num_floors": 8, "min_floor": 4}, None),
        ({"height": 22, "min_height": 9, "max_height": 23}, 22),
        ({"building": "roof", "height": 10}, None),
        ({"building": "roof", "height": 8.5}, 8.5),
        ({"building": "roof"}, 15),
        ({"class": "roof", "height": 18}, 18),
        ({"building": "church", "roof:height": 30}, 33),
        ({"building_id": 1, "min_height": 17, "max_height": 20}, 20),
        ({"height": 12, "is_underground": True}, None),
        ({"building": "yes", "location": "underground"}, None),
        ({"building": "yes", "layer": -1}, 15),
        ({"leisure": "park"}, None),
        ({"man_made": "storage_tank", "height": 11}, 11),
    ],
)
def test_what_tags_mean(properties, expected, file):
    other = {"building": "yes", "height": 5} if {"leisure", "man_made"} & set(properties) else {"height": 5}
    buildings = file(geojson((WALL, properties), (shapely.box(0, 50, 9, 59), other)), "b.json")
    assert dtdd.links(file(PAIR), buildings=buildings).why("a", "b").obstacle_height_m == expected


def test_every_polygon_that_is_left_out_is_counted(file, cli):
    rows = [{"building": "yes"}, {"leisure": "park"}, {}, {"building": "yes", "location": "underground"}]
    said = cli("links", file(PAIR), "--buildings", file(geojson(*((WALL, row) for row in rows)), "b.json")).err
    assert "2 not tagged as buildings, 1 underground" in said


def test_overtures_parts_in_their_own_file_replace_their_outline(file):
    outline = file(geojson((WALL, {"id": "x", "height": 30, "has_parts": True})), "outline.json")
    low = (shapely.box(40, -20, 60, 5), {"id": "p", "building_id": "x", "height": 4})
    tower = (shapely.box(40, 5, 60, 20), {"id": "q", "building_id": "x", "height": 30})
    assert verdict(file(PAIR), buildings=[outline, file(geojson(low, tower), "parts.json")]) == "clear"
    for parts in ([low], [tower], [(WALL, tower[1] | {"min_height": 26})]):  # The rest of the outline is unmapped.
        assert verdict(file(PAIR), buildings=[outline, file(geojson(*parts), "parts.json")]) == "blocked"


def test_a_part_that_rests_on_another_is_solid_and_reflects(file):
    wall = shapely.box(-40, 20, 140, 40)
    stack = geojson(
        (wall, {"building:part": "yes", "height": 4}), (wall, {"building:part": "yes", "height": 30, "min_height": 4})
    )
    paths = dtdd.links(file(PAIR), buildings=file(stack, "b.json"), reflections=1).to_pandas("paths")
    assert approx(math.hypot(100, 40), abs=0.01) in paths["length_m"].tolist()


def test_overhangs_agree_with_sampling():
    rng = np.random.default_rng(3)
    boxes = [(x, y, x + 30, y + 12) for x, y in rng.uniform(0, 200, (12, 2))]
    floors_m = rng.uniform(4, 14, 12)
    rows = [
        {"wkt": shapely.box(*box).wkt, "height": m + 5, "min_height": m, "building": "bridge"}
        for box, m in zip(boxes, floors_m, strict=True)
    ]
    at_m = rng.uniform((0, 0, 1), (230, 210, 25), (40, 3))
    sites = [{"id": str(i), "x_m": x, "y_m": y, "height_m": z} for i, (x, y, z) in enumerate(at_m.tolist())]
    wrong = 0
    found = sight_of(dtdd.links(sites, buildings=rows, radio=BARE))
    for pair, is_clear in found.items():
        x, y, z = np.linspace(*at_m[list(map(int, pair))], 5000).T
        inside = [
            (x > w) & (x < e) & (y > s) & (y < n) & (z > m) & (z < m + 5)
            for (w, s, e, n), m in zip(boxes, floors_m, strict=True)
        ]
        assert not (is_clear and np.any(inside))
        wrong += not is_clear and not np.any(inside)
    assert 0.1 < np.mean(list(found.values())) < 0.9
    assert wrong <= 2  # Samples step over corners.


@pytest.mark.parametrize(
    ("rows", "side_m", "sign"),
    [
        ([{"height": 22, "levels": 2}], 20, "a level is 11 m"),
        ([{"height": 24}] * 3, 10, "under 150 square metres"),
        ([{"HEIGHTROOF": 24}], 20, "New York"),
        ([{"height": 60, "levels": 20}], 20, None),
        ([{"height": 7}] * 3, 10, None),
    ],
)
def test_feet_are_noticed(rows, side_m, sign, file, cli):
    buildings = geojson(*((shapely.box(30 * i, 20, 30 * i + side_m, 20 + side_m), row) for i, row in enumerate(rows)))
    said = " ".join(cli("links", file(PAIR), "--buildings", file(buildings, "b.json")).err.split())
    assert sign in said if sign else "If it is in feet" not in said


def test_kml_outlines(file):
    def kml(mode, altitude_m):
        ring = " ".join(f"{x},{y},{altitude_m}" for x, y in shapely.box(3.001, 50.012, 3.002, 50.0125).exterior.coords)
        return file(
            f"<kml><Placemark><name>Mill</name><Polygon><extrude>1</extrude><altitudeMode>{mode}</altitudeMode>"
            f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing></outerBoundaryIs></Polygon>"
            "</Placemark></kml>",
            "b.kml",
        )

    def height_m(buildings, **options):
        return dtdd.links(MAPS / "pair.csv", buildings=buildings, **options).why("A", "B").obstacle_height_m

    assert height_m(kml("relativeToGround", 12)) == 12
    assert height_m(kml("absolute", 62), terrain=MAPS / "ground.tif") == 12
    with pytest.raises(dtdd.InputError, match="add terrain"):
        height_m(kml("absolute", 62))


def test_geoparquet_as_overture_has_it(tmp_path):
    import geopandas as gpd

    block = shapely.box(3.001, 50.012, 3.002, 50.0125)
    columns = {"names": [{"primary": "Mill"}], "sources": [[{"dataset": "x"}]], "height": [12.0]}
    gpd.GeoDataFrame(columns, geometry=[block], crs=4326).to_crs(3035).to_parquet(tmp_path / "b.parquet")
    points = shapely.points([(3.0003, 50.0123), (3.0025, 50.0123)])
    gpd.GeoDataFrame({"id": ["A", "B"]}, geometry=points, crs=4326).to_parquet(tmp_path / "s.parquet")
    line = dtdd.links(tmp_path / "s.parquet", buildings=tmp_path / "b.parquet").why("A", "B")
    assert (line.obstacle, line.obstacle_height_m) == ("building Mill", 12)


# Sites' altitudes.


def test_altitudes_lose_the_terrain_or_say_why_not(file, tmp_path):
    terrain = tiff(tmp_path / "g.tif", LEVEL)

    def heights_m(text, **options):
        return [node.height_m for node in dtdd.plan(file(text), coupling="none", **options).network.nodes]

    sites = "id,role,x_m,y_m,{}\na,donor,0,0,{}\nb,relay,100,0,200\n"
    assert heights_m(sites.format("Altitude (ft)", 190), terrain=terrain) == approx([7.912, 10.96])
    with pytest.warns(dtdd.DtddWarning, match="add terrain"):
        assert heights_m(sites.format("Height AMSL", 56)) == [None, None]
    with pytest.raises(dtdd.InputError, match=r'ground is at 50.0 m.*columns={"height_m": "alt"}'):
        heights_m(sites.format("alt", 6), terrain=terrain)
    assert heights_m(sites.format("alt", 6), terrain=terrain, columns={"height_m": "alt"}) == [6, 200]
    with pytest.warns(dtdd.DtddWarning, match='columns={"altitude_m": "Height AOD"}'):
        heights_m(sites.format("Height AOD", 56), terrain=terrain)
    with pytest.warns(dtdd.DtddWarning, match='columns={"altitude_m": "Elevation"}'):
        heights_m(sites.format("Elevation", 56), terrain=terrain)
    assert heights_m(sites.format("Elevation", 56), terrain=terrain, columns={"altitude_m": "Elevation"}) == [6, 150]


def test_kmls_absolute_altitudes(file):
    marks = "".join(
        f"<Placemark><name>{name}</name><Point><altitudeMode>absolute</altitudeMode>"
        f"<coordinates>{lon},50.0123,56</coordinates></Point></Placemark>"
        for name, lon in (("A", 3.0003), ("B", 3.0025))
    )
    table = dtdd.links(
        file(f"<kml>{marks}</kml>", "s.kml"), terrain=MAPS / "ground.tif", surface=MAPS / "roofs.tif", radio=BARE
    )
    assert table.why("A", "B").raise_both_m == approx(14, abs=0.11)
