"""Image files for trying a function out, through whichever library is installed."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from ._process import optional
from ._tile import Mask


def read(path: Path) -> npt.NDArray[Any]:
    """Return rows, columns and bands, with the samples as stored."""
    with path.open("rb") as file:
        magic = file.read(6)
    if magic == b"\x93NUMPY":
        pixels = np.load(path)
    elif magic[:2] in (b"II", b"MM") and optional("osgeo.gdal"):
        pixels = _with_gdal(path)
    elif optional("PIL.Image"):
        pixels = _with_pillow(path)
    elif optional("cv2"):
        pixels = _with_opencv(path)
    else:
        raise ValueError("install Pillow, OpenCV or GDAL to read it, or give a .npy file")
    if pixels.ndim not in (2, 3) or not pixels.size:
        raise ValueError(f"its shape is {pixels.shape}, not rows, columns and bands")
    return np.asarray(np.atleast_3d(pixels))


def _with_gdal(path: Path) -> Any:
    gdal = optional("osgeo.gdal")
    gdal.UseExceptions()
    dataset = gdal.Open(str(path.resolve()))
    if dataset.GetRasterBand(1).GetColorTable():
        dataset = gdal.Translate("", dataset, format="MEM", rgbExpand="rgb")
    bands = dataset.ReadAsArray()
    return np.moveaxis(bands, 0, 2) if bands.ndim == 3 else bands


def _with_pillow(path: Path) -> Any:
    with optional("PIL.Image").open(path) as image:
        if len(image.getbands()) > 1 and any(";16" in str(part[3]) for part in image.tile):
            raise ValueError("Pillow would cut its samples to 8 bits: use a TIFF with GDAL, or a .npy file")
        if image.mode in ("1", "P", "CMYK"):
            return np.asarray(image.convert("L" if image.mode == "1" else "RGB"))
        pixels = np.asarray(image)
        return pixels.astype(np.uint16) if (image.format, image.mode) == ("PNG", "I") else pixels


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
