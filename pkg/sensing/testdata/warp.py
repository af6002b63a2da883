"""Resamples frames onto grids with gdalwarp.

Reads a JSON list of cases. Each has a grid (lon, lat, heading, pixel, side), and `out`, where the result
goes as raw float32 with bands interleaved, -1 where there is no data. Its `frame` is made first if
the case names a `system`. That frame's bands are each pixel's column and row, and a pattern. It is
given its place by a geotransform, or if `by` says so by `gcps` or `corners`.

Usage: warp.py CASES
"""

import json
import math
import sys

import numpy as np
from osgeo import gdal, osr

gdal.UseExceptions()
SIDE = 120


def system(name):
    s = osr.SpatialReference()
    s.SetFromUserInput(name)
    s.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return s


def centred(x, y, heading, pixel, side, squeeze=1):
    """Returns the geotransform of a square around x, y whose top faces a heading."""
    sin, cos = pixel * math.sin(math.radians(heading)), pixel * math.cos(math.radians(heading))
    across, down = (cos / squeeze, -sin), (-sin / squeeze, -cos)
    return (x - side / 2 * (across[0] + down[0]), across[0], down[0],
            y - side / 2 * (across[1] + down[1]), across[1], down[1])


def make(case):
    """Writes a case's frame, and returns the same pixels with their true geotransform."""
    own, degrees = system(case["system"]), system("EPSG:4326")
    x, y, _ = osr.CoordinateTransformation(degrees, own).TransformPoint(case["lon"], case["lat"])
    pixel, squeeze = case["pixel"] * 1.1, 1
    if own.IsGeographic():
        pixel, squeeze = pixel / 111e3, math.cos(math.radians(case["lat"]))
    transform = centred(x + 3 * pixel, y - 2 * pixel, case["turn"], pixel, SIDE, squeeze)
    rows, columns = np.mgrid[:SIDE, :SIDE]
    bands = np.stack([columns, rows, 100 + 50 * np.sin(columns / 2) * np.cos(rows / 3)]).astype("float32")

    def create(driver, path):
        frame = gdal.GetDriverByName(driver).Create(path, SIDE, SIDE, 3, gdal.GDT_Float32)
        frame.WriteRaster(0, 0, SIDE, SIDE, bands.tobytes())
        return frame

    truth, frame = create("MEM", ""), create("GTiff", case["frame"])
    for mapped in [truth] if case["by"] else [truth, frame]:
        mapped.SetSpatialRef(own)
        mapped.SetGeoTransform(transform)
    to_degrees = osr.CoordinateTransformation(own, degrees)
    corners = {"top_left": (0, 0), "top_right": (SIDE, 0), "bottom_right": (SIDE, SIDE), "bottom_left": (0, SIDE)}
    ground = {name: to_degrees.TransformPoint(*gdal.ApplyGeoTransform(transform, *at))[:2]
              for name, at in corners.items()}
    if case["by"] == "gcps":
        frame.SetGCPs([gdal.GCP(*ground[name], 0, *at) for name, at in corners.items()], degrees)
    if case["by"] == "corners":
        with open(case["frame"] + ".corners.json", "w") as sidecar:
            json.dump(ground, sidecar, indent="\t")
    return truth


for case in json.loads(sys.argv[1]):
    source = make(case) if case["system"] else gdal.Open(case["frame"])
    grid = gdal.GetDriverByName("MEM").Create("", case["side"], case["side"], source.RasterCount, gdal.GDT_Float32)
    grid.SetSpatialRef(system(f"+proj=ortho +lon_0={case['lon']} +lat_0={case['lat']} +datum=WGS84"))
    grid.SetGeoTransform(centred(0, 0, case["heading"], case["pixel"], case["side"]))
    # The scales keep the kernel at 2 x 2 pixels, which gdalwarp would otherwise widen to suit.
    options = ["XSCALE=1", "YSCALE=1", "INIT_DEST=-1", "SOURCE_EXTRA=500", "SAMPLE_GRID=YES"]
    gdal.Warp(grid, source, resampleAlg="bilinear", errorThreshold=0, warpOptions=options)
    np.moveaxis(grid.ReadAsArray(), 0, -1).tofile(case["out"])
