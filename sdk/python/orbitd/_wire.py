"""The messages of docs/protocol.md."""

from __future__ import annotations

import json
import mmap
import struct
from typing import Any, Callable, Sequence

import numpy as np

from ._tile import Input, Mask, Output, Reply, Tile

PROTOCOL = 1
MAX_PAYLOAD = 4096
MAX_ERROR = 1024
NO_PIXELS, ALL_PIXELS = 0, -1

_PREFIX = struct.Struct("<II")


def to_json(value: Any) -> bytes:
    def plain(other: Any) -> Any:
        if isinstance(other, (np.generic, np.ndarray)):
            return other.tolist()
        raise TypeError(f"JSON cannot hold a {type(other).__name__}")

    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False, allow_nan=False, default=plain)
    return text.encode(errors="replace")


def encode(header: dict[str, Any], masks: Sequence[bytes] = ()) -> bytes:
    text = to_json(header)
    return b"".join([_PREFIX.pack(len(text), len(masks)), text, *masks])


def decode(read: Callable[[int], bytes]) -> tuple[dict[str, Any], list[bytes]]:
    length, count = _PREFIX.unpack(read(_PREFIX.size))
    header = json.loads(read(length))
    return header, [read((header["size"] + 7) // 8 * header["size"]) for _ in range(count)]


def to_tile(request: dict[str, Any], masks: Sequence[bytes], store: mmap.mmap) -> Tile:
    size, bands = request["size"], request["bands"]

    def unpack(number: int) -> Mask:
        if number in (NO_PIXELS, ALL_PIXELS):
            return np.full((size, size), number == ALL_PIXELS)
        rows = np.frombuffer(masks[number - 1], np.uint8).reshape(size, -1)
        return np.unpackbits(rows, axis=1, count=size).view(np.bool_)

    sample = np.dtype(request["sample"]).newbyteorder("<")
    return Tile(
        np.frombuffer(store, sample, size * size * bands, request["offset"]).reshape(size, size, bands),
        frame=request["frame"],
        index=request["tile"],
        valid=None if request["valid"] == ALL_PIXELS else unpack(request["valid"]),
        inputs=[
            Input(i["from"], unpack(i.get("mask", NO_PIXELS)), i.get("payload"))
            for i in request.get("inputs", ())
        ],
        outputs=tuple(request.get("outputs", ())),
        cores=request["cores"],
    )


def check(output: Output, size: int) -> None:
    """Refuse whatever the daemon would, so that a slip costs a tile and not a restart."""
    if not isinstance(output, Output):
        raise TypeError(f"Reply.to holds Outputs, not {type(output).__name__}")
    if output.mask is not None:
        mask = np.asarray(output.mask)
        if mask.dtype != np.bool_ or mask.shape != (size, size):
            raise ValueError(f"the mask is {mask.dtype} of shape {mask.shape}, not bool of {(size, size)}")
    length = len(to_json(output.payload))
    if length > MAX_PAYLOAD:
        raise ValueError(f"the payload has {length} bytes, and the limit is {MAX_PAYLOAD}")


def encode_reply(request: dict[str, Any], reply: Reply) -> bytes:
    masks: list[bytes] = []

    def attach(output: Output) -> dict[str, Any]:
        check(output, request["size"])
        if output.mask is None or not np.any(output.mask):
            number = NO_PIXELS
        elif np.all(output.mask):
            number = ALL_PIXELS
        else:
            masks.append(np.packbits(output.mask, axis=1).tobytes())
            number = len(masks)
        return {"mask": number, "payload": output.payload}

    downstream = request.get("outputs", [])
    for name in reply.to:
        if name not in downstream:
            raise ValueError(f"there is an output to {name!r}, but the functions downstream are {downstream}")
    edges = {name: attach(output) for name, output in reply.to.items()}
    return encode({"id": request["id"], **attach(reply), "to": edges}, masks)


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:MAX_ERROR]
