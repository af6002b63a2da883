"""From a tile to a model's input, and from its output to a reply."""

from __future__ import annotations

from typing import Any

import numpy as np
import numpy.typing as npt

from .._tile import Reply, Tile
from .._wire import MAX_PAYLOAD, to_json
from ._backends import Floats
from ._settings import Settings

MAX_CANDIDATES = 1000  # boxes that are compared for overlap, best first
MAX_OVERLAP = 0.45  # as intersection over union, between two boxes of one class

Array = npt.NDArray[Any]


def resize(image: Array, size: int) -> Array:
    """Scale the first two axes to size by linear interpolation."""
    for axis in (0, 1):
        old = image.shape[axis]
        if old != size:
            at = np.clip((np.arange(size) + 0.5) * old / size - 0.5, 0, old - 1)
            low = at.astype(int)
            weight = (at - low).astype(np.float32).reshape(-1, *[1] * (image.ndim - axis - 1))
            image = image.take(low, axis) * (1 - weight) + image.take(low + 1, axis, mode="clip") * weight
    return image


def prepare(pixels: Array, settings: Settings) -> Floats:
    if max(settings.bands) >= pixels.shape[2]:
        raise ValueError(f"ONNX_BANDS asks for band {max(settings.bands) + 1} of {pixels.shape[2]}")
    image = resize(np.nan_to_num(pixels[..., list(settings.bands)]), settings.size)
    if not settings.channels_last:
        image = image.transpose(2, 0, 1)
    shape = (-1,) if settings.channels_last else (-1, 1, 1)
    mean, std = (np.array(v, np.float32).reshape(shape) for v in (settings.mean, settings.std))
    batch = np.ascontiguousarray(image[np.newaxis], np.float32)
    return np.asarray((batch / settings.scale - mean) / std, np.float32)


def interpret(output: Floats, tile: Tile, settings: Settings) -> Reply:
    if settings.task == "classify":
        return _classify(output, tile, settings)
    if settings.task == "segment":
        return _segment(output, tile, settings)
    return _detect(output, tile, settings)


def _sigmoid(x: Array) -> Array:
    return np.asarray((1 + np.tanh(x / 2)) / 2)


def _probabilities(scores: Array, settings: Settings) -> Array:
    """Classes lie along the first axis. A single score is that of class 1, against class 0."""
    if len(scores) == 1:
        yes = _sigmoid(scores) if settings.logits else scores
        return np.concatenate([1 - yes, yes])
    if settings.logits:
        scores = np.exp(scores - scores.max(axis=0))
        scores /= scores.sum(axis=0)
    return scores


def _kept(settings: Settings, classes: int, first: int) -> list[int]:
    if max(settings.keep, default=0) >= classes:
        raise ValueError(f"ONNX_KEEP names class {max(settings.keep)}, but the model has only {classes}")
    return sorted(set(settings.keep or range(first, classes)))


def _classify(output: Floats, tile: Tile, settings: Settings) -> Reply:
    if output.size != max(output.shape, default=1):
        raise ValueError(f"a classifier gives one score a class, not shape {output.shape}")
    chances = _probabilities(output.ravel(), settings)
    kept = _kept(settings, len(chances), first=1 if output.size == 1 else 0)
    best = max(kept, key=lambda k: float(chances[k]))
    # Chosen classes pool their chances; with none chosen, the model must be sure of one.
    if (chances[kept].sum() if settings.keep else chances[best]) < settings.threshold:
        return Reply()
    return Reply(tile.mask, {"label": settings.label(best), "score": round(float(chances[best]), 2)})


def _segment(output: Floats, tile: Tile, settings: Settings) -> Reply:
    if output.ndim not in (3, 4):
        raise ValueError(f"a segmenter gives a score for each class and pixel, not shape {output.shape}")
    scores = output if output.ndim == 3 else np.moveaxis(output[0], 2 if settings.channels_last else 0, 0)
    chances = _probabilities(scores, settings)
    chance = resize(chances[_kept(settings, len(chances), first=1)].sum(axis=0), len(tile.mask))
    return Reply(tile.mask & (chance >= settings.threshold))


def _candidates(output: Floats, settings: Settings) -> tuple[Array, Array]:
    """Return rows of centre, width and height as shares of the tile, and rows of scores by class."""
    if settings.task == "fastestdet" and output.ndim == 4 and output.shape[1] > 5:
        rows, columns = output.shape[2:]
        cells = output[0].reshape(-1, rows * columns).T
        y, x = np.divmod(np.arange(rows * columns), columns)
        centres = (np.stack([x, y], axis=1) + np.tanh(cells[:, 1:3])) / [columns, rows]
        return np.hstack([centres, _sigmoid(cells[:, 3:5])]), cells[:, :1] ** 0.6 * cells[:, 5:] ** 0.4
    if settings.task == "yolov5" and output.ndim == 3 and output.shape[1] >= output.shape[2] > 5:
        return output[0, :, :4] / settings.size, output[0, :, 4:5] * output[0, :, 5:]
    if settings.task == "yolov8" and output.ndim == 3 and output.shape[2] >= output.shape[1] > 4:
        return output[0, :4].T / settings.size, output[0, 4:].T
    raise ValueError(f"ONNX_TASK is {settings.task}, whose output does not have shape {output.shape}")


def _overlap(box: Array, boxes: Array) -> Array:
    sides = np.minimum(box[2:], boxes[:, 2:]) - np.maximum(box[:2], boxes[:, :2])
    both = sides.clip(min=0).prod(axis=1)
    either = (box[2:] - box[:2]).prod() + (boxes[:, 2:] - boxes[:, :2]).prod(axis=1) - both
    return np.asarray(both / np.maximum(either, 1))


def _detect(output: Floats, tile: Tile, settings: Settings) -> Reply:
    shapes, by_class = _candidates(output, settings)
    classes, scores, size = by_class.argmax(axis=1), by_class.max(axis=1), len(tile.mask)
    wanted = np.isin(classes, _kept(settings, by_class.shape[1], first=0)) & (scores >= settings.threshold)
    corners = np.hstack([shapes[:, :2] - shapes[:, 2:] / 2, shapes[:, :2] + shapes[:, 2:] / 2])
    boxes = np.rint(np.nan_to_num(corners).clip(0, 1) * size).astype(int)
    left = np.flatnonzero(wanted)[np.argsort(-scores[wanted], kind="stable")][:MAX_CANDIDATES]

    mask, found = np.zeros_like(tile.mask), []
    while len(left):
        best, left = left[0], left[1:]
        x0, y0, x1, y1 = boxes[best].tolist()
        if tile.mask[y0:y1, x0:x1].any():
            left = left[(classes[left] != classes[best]) | (_overlap(boxes[best], boxes[left]) < MAX_OVERLAP)]
            mask[y0:y1, x0:x1] = True
            found.append([settings.label(int(classes[best])), round(float(scores[best]), 2), x0, y0, x1, y1])
    if not found:
        return Reply()
    # The mask and the count cover every box; the list holds the best ones that fit.
    lengths = np.cumsum([len(to_json(box)) + 1 for box in found])
    room = MAX_PAYLOAD - len(to_json({"count": len(found), "boxes": []}))
    return Reply(mask & tile.mask, {"count": len(found), "boxes": found[:np.count_nonzero(lengths <= room)]})
