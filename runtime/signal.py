"""The values on one edge for a batch of frames."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from . import lanes
from .ports import Array, Kind


class Signal:
    """Holds the packed form, the frames-first form or both, and converts only on demand."""

    __slots__ = ("_packed", "_plain", "count", "kind", "leading")

    def __init__(
        self,
        kind: Kind,
        count: int,
        packed: lanes.Packed | lanes.Leading | None = None,
        plain: Array | None = None,
    ) -> None:
        self.kind, self.count, self._plain = kind, count, plain
        self.leading = packed if isinstance(packed, lanes.Leading) else None
        self._packed = None if isinstance(packed, lanes.Leading) else packed

    def packed(self) -> lanes.Packed:
        if self._packed is None:
            self._packed = self.leading.filled() if self.leading else lanes.pack(self.plain())
        return self._packed

    def plain(self) -> Array:
        """Read-only, since several blocks may read one edge."""
        if self._plain is None:
            frames = lanes.unpack(self.packed(), self.count)
            self._plain = frames.astype(self.kind.dtype, copy=False)
        view = self._plain.view()
        view.flags.writeable = False
        return view

    def take(self, frames: NDArray[np.intp]) -> Signal:
        """Only these frames, which are in rising order."""
        if self.leading:
            rows = lanes.take(self.leading.rows, frames)
            return Signal(self.kind, len(frames), self.leading._replace(rows=rows))
        if self._packed is None:
            return Signal(self.kind, len(frames), plain=self.plain()[frames])
        return Signal(self.kind, len(frames), packed=lanes.take(self._packed, frames))

    def differs(self, other: Signal) -> NDArray[np.bool_]:
        """For each frame, whether any bit of its values differs."""
        return lanes.unpack(lanes.differences(self.packed(), other.packed()), self.count) > 0

    def copy(self) -> Signal:
        if self._packed is None:
            return Signal(self.kind, self.count, plain=self.plain().copy())
        return Signal(self.kind, self.count, packed=self._packed.copy())

    def put(self, frames: NDArray[np.intp], values: Signal) -> None:
        """Overwrite these frames of a fresh `copy`."""
        if self._plain is not None:
            self._plain[frames] = values.plain()
        else:
            lanes.put(self.packed(), frames, values.packed(), self.count)
