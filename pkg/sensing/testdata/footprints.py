"""Prints as JSON the longitude and latitude that PROJ gives to the corners of squares.

Usage: footprints.py SIDE CORNERS

CORNERS is JSON with the top left corner of one square for each EPSG code: {"32633": [170000, 8900000]}.
"""

import json
import sys

from osgeo import osr


def system(epsg: int) -> osr.SpatialReference:
    found = osr.SpatialReference()
    found.ImportFromEPSG(epsg)
    found.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return found


osr.UseExceptions()
side = float(sys.argv[1])
footprints = {}
for epsg, (x, y) in json.loads(sys.argv[2]).items():
    anticlockwise = [(x, y), (x, y - side), (x + side, y - side), (x + side, y)]
    to_wgs84 = osr.CoordinateTransformation(system(int(epsg)), system(4326))
    footprints[epsg] = [point[:2] for point in to_wgs84.TransformPoints(anticlockwise)]
json.dump(footprints, sys.stdout)
