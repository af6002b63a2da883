"""Photographs a drawn field with GDAL, and says where GDAL puts pixels of a tile.

    cameras.py shoot    reads a list of shots as JSON, and writes each as a GeoTIFF
    cameras.py locate   reads a list of {lon, lat, footprint, size, x, y}, and prints each pixel's metres from the field

Each field is a white square of ground, centred on its lon and lat, in noise that is fixed to the ground.
"""
import json
import math
import sys

import numpy as np
from osgeo import gdal, osr

gdal.UseExceptions()
FIELD_METRES = 150
GROUND_METRES = 3000


def system(definition):
    srs = osr.SpatialReference()
    srs.SetFromUserInput(definition)
    srs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return srs


def around(place):
    return system(f"+proj=aeqd +lon_0={place['lon']} +lat_0={place['lat']} +datum=WGS84")


def ground(place):
    """Returns the ground around a field, at 2.5 m a pixel."""
    side, random = int(GROUND_METRES / 2.5), np.random.default_rng(1)
    pixels = np.zeros((side, side), np.uint8) + 30
    for cell in 6, 15, 40:
        pixels += np.kron(random.integers(0, 37, (side // cell,) * 2, np.uint8), np.ones((cell, cell), np.uint8))
    half = int(FIELD_METRES / 5)
    pixels[side // 2 - half:side // 2 + half, side // 2 - half:side // 2 + half] = 255
    out = gdal.GetDriverByName("MEM").Create("", side, side)
    out.SetSpatialRef(around(place))
    out.SetGeoTransform([-GROUND_METRES / 2, 2.5, 0, GROUND_METRES / 2, 0, -2.5])
    out.GetRasterBand(1).WriteArray(pixels)
    return out


def shoot(shot):
    """Writes a picture that faces its heading. It says that it lies `error` metres from where it does."""
    lon, lat, side, metres = shot["lon"], shot["lat"], shot["side"], shot["metres"]
    utm = f"EPSG:{(32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60}"
    srs = system({"utm": utm, "points": utm, "mercator": "EPSG:3857"}[shot["placed"]])
    if shot["placed"] == "mercator":
        metres /= math.cos(math.radians(lat))
    x, y, _ = osr.CoordinateTransformation(system("EPSG:4326"), srs).TransformPoint(lon, lat)
    sin, cos = metres * math.sin(math.radians(shot["heading"])), metres * math.cos(math.radians(shot["heading"]))
    transform = [x - (cos - sin) * side / 2, cos, -sin, y + (sin + cos) * side / 2, -sin, -cos]
    picture = gdal.GetDriverByName("MEM").Create("", side, side)
    picture.SetSpatialRef(srs)
    picture.SetGeoTransform(transform)
    gdal.Warp(picture, ground(shot), resampleAlg="bilinear", errorThreshold=0.001,
              warpOptions=["SOURCE_EXTRA=1200", "SAMPLE_GRID=YES"])

    transform[0] += shot["error"][0]
    transform[3] += shot["error"][1]
    out = gdal.GetDriverByName("GTiff").Create(shot["path"], side, side)
    out.GetRasterBand(1).WriteArray(picture.ReadAsArray())
    if shot["placed"] == "points":
        to_degrees = osr.CoordinateTransformation(srs, system("EPSG:4326"))
        corners = [(0, 0), (side, 0), (side, side), (0, side)]
        points = [gdal.GCP(*to_degrees.TransformPoint(*gdal.ApplyGeoTransform(transform, *c)), *c) for c in corners]
        out.SetGCPs(points, system("EPSG:4326"))
    else:
        out.SetSpatialRef(srs)
        out.SetGeoTransform(transform)
    out.FlushCache()


def locate(pixel):
    """Returns how far east and north of its field a pixel is, going by its tile's footprint alone."""
    to_metres, size = osr.CoordinateTransformation(system("EPSG:4326"), around(pixel)), pixel["size"]
    corners = [(0, 0), (0, size), (size, size), (size, 0)]
    points = [gdal.GCP(*to_metres.TransformPoint(*lon_lat), *c) for lon_lat, c in zip(pixel["footprint"], corners)]
    return gdal.ApplyGeoTransform(gdal.GCPsToGeoTransform(points), pixel["x"], pixel["y"])


json.dump([{"shoot": shoot, "locate": locate}[sys.argv[1]](item) for item in json.load(sys.stdin)], sys.stdout)
