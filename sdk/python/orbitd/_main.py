"""A function's command line: serve the daemon, or try an image file with none."""

from __future__ import annotations

import argparse
import os
import sys
import traceback
from pathlib import Path
from typing import Any, Iterator, NoReturn, Sequence

import numpy as np
import numpy.typing as npt

from . import _images, _wire
from ._serve import serve
from ._tile import Function, Mask, Output, Tile, as_reply

_MAX_TILE_SIZE = 4096


def main(function: Function, argv: Sequence[str] | None = None) -> NoReturn:
    """Serve the daemon if it started this process, and otherwise try the image on the command line."""
    if "ORBITD_SOCKET" in os.environ:
        serve(function)
    parser = argparse.ArgumentParser(description="Try this function on an image: one line of JSON a tile.")
    parser.add_argument("image", type=Path)
    parser.add_argument("--tile-size", type=int, default=640, metavar="PIXELS", help="default: 640")
    parser.add_argument("-o", "--output", type=Path, metavar="MASK.png", help="save the pixels kept")
    args = parser.parse_args(argv)
    if not 1 <= args.tile_size <= _MAX_TILE_SIZE:
        parser.error(f"--tile-size is {args.tile_size}: give 1 to {_MAX_TILE_SIZE}")
    try:
        image, valid = _images.read(args.image)
    except (OSError, ValueError, RuntimeError) as error:
        sys.exit(f"{args.image}: {error}")
    try:
        kept, failures = _try(function, image, valid, args.tile_size)
    except BrokenPipeError:  # as after `| head`; an ordinary exit would try to flush, and complain
        os._exit(1)
    if args.output:
        try:
            _images.write(args.output, kept)
        except (OSError, ValueError) as error:
            sys.exit(f"{args.output}: {error}")
    sys.exit(1 if failures else 0)


def _cut(image: npt.NDArray[Any], has_data: Mask, size: int) -> Iterator[tuple[int, int, Tile]]:
    """Yield each tile and its corner, with those at the edges padded as the daemon pads them."""
    corners = [(y, x) for y in range(0, image.shape[0], size) for x in range(0, image.shape[1], size)]
    for index, (y, x) in enumerate(corners):
        part = image[y:y + size, x:x + size]
        missing = ((0, size - part.shape[0]), (0, size - part.shape[1]))
        pixels, valid = np.pad(part, (*missing, (0, 0))), np.pad(has_data[y:y + size, x:x + size], missing)
        pixels[~valid] = 0
        pixels.flags.writeable = False
        yield y, x, Tile(pixels, index=index, valid=None if valid.all() else valid)


def _summary(output: Output, size: int) -> dict[str, Any]:
    _wire.check(output, size)
    return {"pixels": 0 if output.mask is None else np.count_nonzero(output.mask), "payload": output.payload}


def _try(function: Function, image: npt.NDArray[Any], valid: Mask, size: int) -> tuple[Mask, int]:
    kept, failures = np.zeros((image.shape[0] + size, image.shape[1] + size), bool), 0
    for y, x, tile in _cut(image, valid, size):
        line: dict[str, Any] = {"tile": tile.index}
        try:
            reply = as_reply(function(tile))
            line.update(_summary(reply, size))
            if reply.to:
                line["to"] = {name: _summary(output, size) for name, output in reply.to.items()}
            for output in (reply, *reply.to.values()):
                if output.mask is not None:
                    kept[y:y + size, x:x + size] |= output.mask
        except Exception as error:
            traceback.print_exc()
            line, failures = {"tile": tile.index, "error": _wire.describe(error)}, failures + 1
        print(_wire.to_json(line).decode(), flush=True)
    return kept[:-size, :-size], failures
