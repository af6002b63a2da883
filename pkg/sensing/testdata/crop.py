"""Saves crops of one scene, as gdal_translate would with the given options.

Usage: crop.py SCENE PATH OPTIONS [PATH OPTIONS]...
"""

import sys

from osgeo import gdal

gdal.UseExceptions()
for path, options in zip(sys.argv[2::2], sys.argv[3::2]):
    gdal.Translate(path, sys.argv[1], options=options)
