"""A model, kept warm and within its quota."""

from __future__ import annotations

import sys

import numpy as np

from .._process import first_quota, threads_for
from .._tile import Reply, Tile
from . import _backends, _tasks
from ._settings import Settings, SetupError


class OnnxFunction:
    def __init__(self, settings: Settings) -> None:
        """Load the model and run it once, so that a wrong setting stops the start and not every tile."""
        self.settings = settings
        self.threads = threads_for(first_quota())
        try:
            self.model, backend = _backends.load(settings, self.threads)
            self(Tile(np.zeros((settings.size, settings.size, max(settings.bands) + 1)), cores=self.threads))
        except SetupError:
            raise
        except Exception as error:
            raise SetupError(f"cannot run {settings.model} on {len(settings.bands)} bands of "
                             f"{settings.size} x {settings.size} pixels: {error}") from error
        print(f"{settings.model} runs on {backend}", file=sys.stderr)

    def __call__(self, tile: Tile) -> Reply:
        # onnxruntime fixes its threads at loading. On a GPU they matter little, and loading takes minutes.
        if tile.threads != self.threads and not self.settings.gpu:
            self.model, _ = _backends.load(self.settings, tile.threads)
            self.threads = tile.threads
        return _tasks.interpret(self.model(_tasks.prepare(tile.pixels, self.settings)), tile, self.settings)
