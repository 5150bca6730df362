"""Made-up buildings and rasters for the tests of line of sight."""

import json

import numpy as np
import rasterio
import shapely
from support import EXAMPLES

TOWN = {"sites": EXAMPLES / "sites.csv", "buildings": EXAMPLES / "buildings.geojson"}
WALL = shapely.box(40, -20, 60, 20)  # Between the two sites of PAIR.
PAIR = "id,role,x_m,y_m,height_m\na,donor,0,0,8\nb,relay,100,0,8\n"


def geojson(*buildings):
    """Each is a shape and its properties, or its height in metres."""
    features = [
        {
            "type": "Feature",
            "geometry": shapely.geometry.mapping(shape),
            "properties": own if isinstance(own, dict) else {"height_m": own},
        }
        for shape, own in buildings
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def tiff(path, values, west=-50.0, north=50.0, cell=10.0, **options):
    values = np.asarray(values, np.float32)
    options = {"transform": rasterio.Affine(cell, 0, west, 0, -cell, north), **options}
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", driver="GTiff", **shape, **options) as raster:
        raster.write(values, 1)
    return path


def sight_of(table):
    columns = table.columns
    return {
        frozenset(pair): bool(los) for *pair, los in zip(columns["from"], columns["to"], columns["los"], strict=True)
    }
