"""The ONNX function's settings, from ONNX_* variables."""

from __future__ import annotations

import codecs
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Mapping, Sequence, TypeVar

T = TypeVar("T")

TASKS = ("classify", "segment", "yolov5", "yolov8", "fastestdet")


class SetupError(Exception):
    """The function cannot start as it is set up."""


@dataclass(frozen=True)
class Settings:
    model: Path
    task: str
    size: int
    bands: Sequence[int]  # counting from 0
    scale: float
    mean: Sequence[float]
    std: Sequence[float]
    channels_last: bool
    logits: bool
    labels: Sequence[str]
    keep: Sequence[int]  # empty: the task's default
    threshold: float
    backend: str
    gpu: bool

    def label(self, index: int) -> str | int:
        return self.labels[index] if index < len(self.labels) else index


def read_settings(environment: Mapping[str, str]) -> Settings:
    unread = {name for name in environment if name.startswith("ONNX_")} - {"ONNX_ML"}  # that one is onnx's

    def get(name: str, default: str, parse: Callable[[str], T], wanted: str) -> T:
        unread.discard(name)
        text = environment.get(name, "").strip() or default
        try:
            return parse(text)
        except (ValueError, OSError) as error:
            raise SetupError(f"{name} is {repr(text) if text else 'not set'}: give {wanted}") from error

    def choose(name: str, default: str, *choices: str) -> str:
        return get(name, default, lambda s: choices[choices.index(s.lower())], " or ".join(choices))

    def per_band(name: str, default: str, low: float) -> list[float]:
        def parse(text: str) -> list[float]:
            values = [_within(float(item), low, 1e30) for item in _items(text)]
            if len(values) not in (1, len(bands)):
                raise ValueError(text)
            return values
        return get(name, default, parse, f"one number, or one for each of {len(bands)} bands")

    def classes(text: str) -> list[int]:
        last = len(labels) - 1 if labels else math.inf
        return [labels.index(s) if s in labels else int(_within(int(s), 0, last)) for s in _items(text)]

    bands = get("ONNX_BANDS", "1,2,3", lambda s: [int(_within(int(b), 1, 256)) - 1 for b in s.split(",")],
                "band numbers from 1, such as 3,2,1")
    labels = get("ONNX_LABELS", "", _read_labels, "a text file with one class a line")
    settings = Settings(
        model=get("ONNX_MODEL", "/model.onnx", lambda s: Path(s).resolve(strict=True), "the model's file"),
        task=choose("ONNX_TASK", "", *TASKS),
        size=get("ONNX_SIZE", "", lambda s: int(_within(int(s), 1, 4096)), "the model's input width"),
        bands=bands,
        scale=get("ONNX_SCALE", "255", lambda s: _within(float(s), 1e-30, 1e30), "a number to divide by"),
        mean=per_band("ONNX_MEAN", "0", -1e30),
        std=per_band("ONNX_STD", "1", 1e-30),
        channels_last=choose("ONNX_LAYOUT", "nchw", "nchw", "nhwc") == "nhwc",
        logits=choose("ONNX_OUTPUT", "logits", "logits", "probabilities") == "logits",
        labels=labels,
        keep=get("ONNX_KEEP", "", classes, "names from ONNX_LABELS, or class numbers from 0"),
        threshold=get("ONNX_THRESHOLD", "0.5", lambda s: _within(float(s), 0, 1), "a number from 0 to 1"),
        backend=choose("ONNX_BACKEND", "auto", "auto", "onnxruntime", "opencv"),
        gpu=choose("ONNX_DEVICE", environment.get("ORBITD_DEVICE") or "cpu", "cpu", "gpu") == "gpu",
    )
    if unread:
        raise SetupError(f"there is no setting {min(unread)}: see docs/functions.md")
    return settings


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise ValueError(value)
    return value


def _read_labels(path: str) -> list[str]:
    data = Path(path).read_bytes() if path else b""
    text = data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    return [line.strip() for line in text.rstrip().splitlines()]
