"""What a function takes and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Callable, Mapping, Sequence, Union

import numpy as np
import numpy.typing as npt

from ._process import threads_for

Mask = npt.NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Input:
    """What the function upstream named `source` sent along its edge."""

    source: str
    mask: Mask
    payload: Any = None


@dataclass(eq=False)
class Tile:
    """One tile to analyse. In a test, Tile(pixels) is enough."""

    #: Rows, columns and bands. A read-only view of the daemon's memory: copy what must outlive the call.
    pixels: npt.NDArray[Any]
    frame: int = 0
    index: int = 0
    #: The pixels that have data, or None if all do.
    valid: Mask | None = None
    #: The functions upstream that passed the tile. A root has none.
    inputs: Sequence[Input] = ()
    #: The names of the functions downstream.
    outputs: Sequence[str] = ()
    #: The CPU quota now in force, or 0 for none.
    cores: float = 0
    #: The pixels to look at: those that any input passed (all, for a root) and that are valid.
    mask: Mask = field(init=False)

    def __post_init__(self) -> None:
        self.mask = np.full(self.pixels.shape[:2], not self.inputs)
        for upstream in self.inputs:
            self.mask |= upstream.mask
        if self.valid is not None:
            self.mask &= self.valid

    @property
    def threads(self) -> int:
        """How many threads the quota can keep busy."""
        return threads_for(self.cores)


@dataclass(frozen=True, eq=False)
class Output:
    """The pixels to keep, and up to 4 KiB of JSON. No mask, or an empty one, drops the tile."""

    mask: Mask | None = None
    payload: Any = None


@dataclass(frozen=True, eq=False)
class Reply(Output):
    """The output on every edge, except those to the functions that `to` names."""

    to: Mapping[str, Output] = field(default_factory=dict)


#: A mask alone is short for Reply(mask), and None for Reply().
Answer = Union[Output, Mask, None]
Function = Callable[[Tile], Answer]


def as_reply(answer: Answer) -> Reply:
    if isinstance(answer, Reply):
        return answer
    if isinstance(answer, Output):
        return Reply(answer.mask, answer.payload)
    if answer is None or isinstance(answer, np.ndarray):
        return Reply(answer)
    raise TypeError(f"a function returns a Reply, a mask or None, not {type(answer).__name__}")
