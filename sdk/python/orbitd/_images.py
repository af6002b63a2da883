"""Image files for trying a function out, through whichever library is installed."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from ._process import optional
from ._tile import Mask

_CMYK = "CMYK is not supported; save it as RGB"


def read(path: Path) -> tuple[npt.NDArray[Any], Mask]:
    """Return rows, columns and bands, and which pixels are valid. As in the daemon, alpha is no band."""
    with path.open("rb") as file:
        magic = file.read(6)
    if magic == b"\x93NUMPY":
        pixels, has_alpha = np.load(path), False
    elif magic[:2] in (b"II", b"MM") and optional("osgeo.gdal"):
        pixels, has_alpha = _with_gdal(path)
    elif optional("PIL.Image"):
        pixels, has_alpha = _with_pillow(path)
    elif optional("cv2"):
        pixels = _with_opencv(path)
        has_alpha = magic.startswith(b"\x89PNG") and pixels.shape[2:] == (4,)
    else:
        raise ValueError("install Pillow, OpenCV or GDAL to read it, or give a .npy file")
    if pixels.ndim not in (2, 3) or not pixels.size:
        raise ValueError(f"its shape is {pixels.shape}, not rows, columns and bands")
    if has_alpha:
        return pixels[..., :-1], pixels[..., -1] != 0
    return np.asarray(np.atleast_3d(pixels)), np.ones(pixels.shape[:2], bool)


def _with_gdal(path: Path) -> tuple[Any, bool]:
    gdal = optional("osgeo.gdal")
    gdal.UseExceptions()
    dataset = gdal.Open(str(path.resolve()))
    if dataset.GetMetadataItem("SOURCE_COLOR_SPACE", "IMAGE_STRUCTURE") == "CMYK":
        raise ValueError(_CMYK)
    if dataset.GetRasterBand(1).GetColorTable():
        dataset = gdal.Translate("", dataset, format="MEM", rgbExpand="rgb")
    bands, last = dataset.ReadAsArray(), dataset.GetRasterBand(dataset.RasterCount)
    if bands.ndim == 2:
        return bands, False
    has_alpha = last.GetColorInterpretation() == gdal.GCI_AlphaBand and last.GetNoDataValue() is None
    return np.moveaxis(bands, 0, 2), has_alpha


def _with_pillow(path: Path) -> tuple[Any, bool]:
    with optional("PIL.Image").open(path) as image:
        if len(image.getbands()) > 1 and any(";16" in str(part[3]) for part in image.tile):
            raise ValueError("Pillow would cut its samples to 8 bits: use a TIFF with GDAL, or a .npy file")
        if image.mode == "CMYK":
            raise ValueError(_CMYK)
        if (image.format, image.mode) == ("PNG", "I"):
            return np.asarray(image).astype(np.uint16), False
        mode = {"1": "L", "P": "RGBA" if "transparency" in image.info else "RGB"}.get(image.mode, image.mode)
        return np.asarray(image.convert(mode)), mode in ("LA", "RGBA")


def _with_opencv(path: Path) -> Any:
    cv2 = optional("cv2")
    pixels = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("OpenCV cannot read it")
    return pixels[..., [2, 1, 0, 3][:pixels.shape[2]]] if pixels.ndim == 3 else pixels


def write(path: Path, mask: Mask) -> None:
    """Save a mask as a PNG in which the pixels kept are white."""
    grey = mask.astype(np.uint8) * 255
    if optional("PIL.Image"):
        optional("PIL.Image").fromarray(grey).save(path, "PNG")
    elif optional("cv2"):
        path.write_bytes(optional("cv2").imencode(".png", grey)[1].tobytes())
    else:
        raise ValueError("install Pillow or OpenCV to write it")
