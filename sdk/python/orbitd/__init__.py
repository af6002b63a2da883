"""Write an orbitd function: take a Tile, return the pixels to keep, and hand that to main."""

from . import _process  # noqa: F401  (first, because it must act before NumPy loads)
from ._main import main
from ._serve import serve
from ._tile import Answer, Function, Input, Mask, Output, Reply, Tile

__all__ = ["Answer", "Function", "Input", "Mask", "Output", "Reply", "Tile", "main", "serve"]
