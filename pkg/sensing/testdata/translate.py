"""Saves crops of real scenes in many ways, and prints as JSON what GDAL reads back from each.

Usage: translate.py SCENES OUT
"""

import hashlib
import json
import sys
from collections.abc import Iterator

import numpy as np
from osgeo import gdal, osr

RGB = "s2_33TWL_20230810_croatia_rgb8.tif"
RGBN = "s2_33TWM_20230813_slovenia_rgbn16.tif"
TILED = "-co TILED=YES -co BLOCKXSIZE=32 -co BLOCKYSIZE=16"
LAYOUTS = ["-co BLOCKYSIZE=7", TILED, "-co INTERLEAVE=BAND -co BLOCKYSIZE=5", f"{TILED} -co INTERLEAVE=BAND"]
FRAMINGS = ["", "-co ENDIANNESS=BIG", "-co BIGTIFF=YES", "-co BIGTIFF=YES -co ENDIANNESS=BIG", ""]
RANGES = {
    "Byte": "0 255", "UInt16": "0 65535", "Int16": "-30000 30000", "UInt32": "0 4000000000",
    "Int32": "-2000000000 2000000000", "Float32": "-1 1", "Float64": "-1 1",
}


def variants() -> Iterator[tuple[str, str, str]]:
    """Yields a scene, an extension and the options of gdal_translate."""
    n = 0
    for kind, span in RANGES.items():
        for codec in ["NONE", "PACKBITS", "LZW", "DEFLATE", "ZSTD"]:
            for predictor in [1] if codec in ("NONE", "PACKBITS") else [1, 2, 3] if "Float" in kind else [1, 2]:
                for layout in LAYOUTS:
                    n += 1
                    coding = f"-co COMPRESS={codec}" + (f" -co PREDICTOR={predictor}" if predictor > 1 else "")
                    yield RGBN, "tif", f"-ot {kind} -scale 0 5000 {span} {coding} {layout} {FRAMINGS[n % 5]}"
    for bits in [1, 2, 4, 7, 10, 12, 14]:
        depth = f"-ot {'Byte' if bits < 8 else 'UInt16'} -scale 0 3000 0 {2**bits - 1} -co NBITS={bits}"
        yield RGBN, "tif", f"{depth} -co ENDIANNESS=BIG"
        yield RGBN, "tif", f"{depth} -b 2 {TILED} -co COMPRESS=LZW"
    for bands in ["-b 1", "", "-co PHOTOMETRIC=YCBCR", "-co INTERLEAVE=BAND", "-b 1 -b 2 -b 3 -b 1"]:
        for layout in ["-co BLOCKYSIZE=16", TILED, "-co JPEGTABLESMODE=0"]:
            yield RGB, "tif", f"-co COMPRESS=JPEG {bands} {layout}"
    yield RGB, "tif", "-b 1 -b 2 -b 3 " * 7
    yield RGB, "tif", "-co PIXELTYPE=SIGNEDBYTE"
    yield RGB, "tif", "-mo AREA_OR_POINT=Point -co GEOTIFF_VERSION=1.1"
    yield RGB, "tif", "-a_srs EPSG:32733+5773"
    yield RGB, "tif", "-a_srs EPSG:3857"
    yield RGB, "tif", "-a_srs EPSG:4326 -a_ullr 178 -10 184 -14"
    yield RGB, "tif", "-of COG -co OVERVIEW_COUNT=2"
    yield RGB, "tif", f"-scale 60 255 0 255 -co SPARSE_OK=YES {TILED}"
    for where in ["inside", "beside"]:
        yield RGB, f"mask-{where}.tif", "-a_nodata none -mask mask"
    yield RGB, "tif", "-a_nodata none -b 1 -b 2 -b 3 -b mask -co ALPHA=YES"
    for bands in ["-b 1", "-b 1 -b mask", "-b 1 -b 2 -b 3", "-b 1 -b 2 -b 3 -b mask"]:
        yield RGB, "png", f"-of PNG -a_nodata none {bands}"
        yield RGBN, "png", f"-of PNG -a_nodata none {bands}"
    yield RGB, "png", "-of PNG"
    for options in ["", "-b 1", "-co PROGRESSIVE=ON"]:
        yield RGB, "jpg", f"-of JPEG -a_nodata none {options}"


def describe(path: str, lossy: bool) -> dict[str, object]:
    data = gdal.Open(path)
    bands = [data.GetRasterBand(i + 1) for i in range(data.RasterCount)]
    pixels = np.dstack([band.ReadAsArray() for band in bands])
    found: dict[str, object] = {
        "width": data.RasterXSize, "height": data.RasterYSize, "bands": len(bands), "sample": pixels.dtype.name,
    }
    if lossy:
        found["band_means"] = pixels.mean(axis=(0, 1)).tolist()
    else:
        found["sha256"] = hashlib.sha256(pixels.astype(pixels.dtype.newbyteorder("<")).tobytes()).hexdigest()
        masks = [b.GetMaskBand().ReadAsArray() for b in bands if b.GetColorInterpretation() != gdal.GCI_AlphaBand]
        found["valid"] = int((np.any(masks, axis=0) & ~np.isnan(pixels).any(axis=2)).sum())
    if path.endswith("tif"):
        wgs84 = osr.SpatialReference(osr.SRS_WKT_WGS84_LAT_LONG)
        wgs84.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
        middle = gdal.ApplyGeoTransform(data.GetGeoTransform(), data.RasterXSize / 2, data.RasterYSize / 2)
        lon, lat, _ = osr.CoordinateTransformation(data.GetSpatialRef(), wgs84).TransformPoint(*middle)
        found["center"] = [(lon + 180) % 360 - 180, lat]
    return found


def main(scenes: str, out: str) -> None:
    gdal.UseExceptions()
    gdal.SetConfigOption("GDAL_PAM_ENABLED", "NO")
    # The crop hangs over the scene's left edge, so that it has no-data.
    crops = {s: gdal.Translate("", f"{scenes}/{s}", format="MEM", srcWin=[-35, 400, 101, 45]) for s in (RGB, RGBN)}
    expected = {}
    for n, (scene, extension, options) in enumerate(variants()):
        path = f"{out}/{n}.{extension}"
        gdal.SetConfigOption("GDAL_TIFF_INTERNAL_MASK", "YES" if "inside" in extension else "NO")
        gdal.Translate(path, crops[scene], options=options)
        expected[path] = describe(path, lossy="JPEG" in options) | {"options": options}
    json.dump(expected, sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
