"""One piece of work, in a form that passes between interpreters. It needs only NumPy."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Case:
    """LLRs are log P(0)/P(1), in and out; a side with another convention converts, untimed.

    Attributes:
        kind: "viterbi", "bcjr", "detector", "ldpc" or "link".
        arrays: The inputs, frame first, and the bits that were `sent`.
        units: How many of the things that the table counts (vectors, say) make one frame.
    """

    title: str
    kind: str
    frames: int
    settings: dict[str, Any]
    arrays: dict[str, Array]
    units: int = 1

    def save(self, path: Path) -> None:
        about = {name: value for name, value in vars(self).items() if name != "arrays"}
        np.savez(path, about=json.dumps(about), **self.arrays)

    @classmethod
    def load(cls, path: Path) -> "Case":
        with np.load(path) as file:
            arrays = dict(file)
        return cls(**json.loads(arrays.pop("about").item()), arrays=arrays)
