"""A record of all that a batch of frames goes through, as one straight line.

Loops are written out turn by turn. They show only in the places where frames may leave them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .packed import Buffer, Packed, Shape

_Result = TypeVar("_Result")
_CURRENT: ContextVar[Tape | None] = ContextVar("tape", default=None)
NumpyStep = Callable[..., Sequence[NDArray[Any]]]


@dataclass(eq=False)
class Rows:
    """An ordinary array with the frame first, whose address is known only as the tape runs."""

    shape: Shape
    dtype: np.dtype[Any]


@dataclass(eq=False)
class Call:
    """A kernel, for each group of frames. It may write the buffers that its block has made."""

    address: Callable[[], int]  # compiles it, so a call that is dropped costs nothing
    arguments: Sequence[Any]
    written: list[Buffer]
    owner: str


@dataclass(eq=False)
class Convert:
    """Between the two layouts. Rows that are `whole` cover the run, and others the batch."""

    packed: Packed
    rows: Rows
    packs: bool
    whole: bool
    owner: str
    vets: bool = False


@dataclass(eq=False)
class Callout:
    """A step in NumPy. `vet` raises if outputs hold a NaN, or a complex number that is infinite.

    Kernels look for those as they pack the outputs, so it is called only if they find one.
    """

    function: NumpyStep
    inputs: list[Rows]
    outputs: list[Rows]
    owner: str
    vet: Callable[..., object] | None


@dataclass(eq=False)
class Enter:
    """Frames that leave from here on come back at the matching `Rejoin`."""


@dataclass(eq=False)
class Leave:
    """Frames that are not `staying` put their results at their `places`, and wait there."""

    staying: Packed
    places: Packed
    results: list[tuple[Packed, Packed]]  # from, to
    optional: bool  # whether frames may as well stay, where moving them would not pay


@dataclass(eq=False)
class Rejoin:
    places: Packed
    results: list[tuple[Packed, Packed]]


Step = Call | Convert | Callout | Enter | Leave | Rejoin


@dataclass(eq=False)
class Tape:
    """While it is entered, kernels are recorded on it in place of being run."""

    steps: list[Step] = field(default_factory=list)
    given: list[Rows] = field(default_factory=list)
    kept: list[Rows] = field(default_factory=list)
    owner: str = ""  # whose time the steps count as
    maker: object = field(default_factory=object)
    shared: dict[Hashable, Any] = field(default_factory=dict)
    # How some arrays were made. A kernel that reads through to the source spares their making.
    gathered: dict[Buffer, tuple[Packed, NDArray[np.int32]]] = field(default_factory=dict)
    padded: dict[Packed, Packed] = field(default_factory=dict)
    _as_rows: dict[Packed, Rows] = field(default_factory=dict)

    def __enter__(self) -> Self:
        self._token = _CURRENT.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _CURRENT.reset(self._token)

    def begin(self, owner: str) -> None:
        """All that has been made so far becomes read-only."""
        self.owner, self.maker = owner, object()

    def give(self, shape: Shape, dtype: DTypeLike) -> Packed:
        """The next of the arrays that a run is given."""
        packed = empty(shape, dtype)
        self.given.append(Rows(packed.shape, packed.dtype))
        self.steps.append(Convert(packed, self.given[-1], True, True, ""))
        return packed

    def keep(self, packed: Packed) -> None:
        """The next of the arrays that a run returns."""
        self.kept.append(Rows(packed.shape, packed.dtype))
        self.steps.append(Convert(packed, self.kept[-1], False, True, ""))

    def call_out(
        self,
        function: NumpyStep,
        inputs: Sequence[Packed],
        outputs: Sequence[tuple[Shape, DTypeLike]] = (),
        vet: Callable[..., object] | None = None,
    ) -> list[Packed]:
        """Have `function` turn read-only arrays into others of these shapes, frames first."""
        for packed in inputs:
            if packed not in self._as_rows:
                self._as_rows[packed] = Rows(packed.shape, packed.dtype)
                self.steps.append(Convert(packed, self._as_rows[packed], False, False, ""))
        made = [empty(shape, dtype) for shape, dtype in outputs]
        self._as_rows.update({packed: Rows(packed.shape, packed.dtype) for packed in made})
        rows = [[self._as_rows[packed] for packed in side] for side in (inputs, made)]
        self.steps.append(Callout(function, rows[0], rows[1], self.owner, vet))
        self.steps += [Convert(p, self._as_rows[p], True, False, "", bool(vet)) for p in made]
        return made

    def rewind(self, length: int) -> None:
        del self.steps[length:]
        self._as_rows.clear()
        self.shared.clear()

    def regroup(self, step: Enter | Leave | Rejoin) -> None:
        self.steps.append(step)
        self._as_rows.clear()


def recording() -> Tape | None:
    return _CURRENT.get()


def current() -> Tape:
    if (tape := _CURRENT.get()) is None:
        raise TypeError("packed arrays exist only inside a work that is marked @compiled")
    return tape


def empty(shape: int | Sequence[int], dtype: DTypeLike = np.float32) -> Packed:
    """An array of this shape for each frame, for a kernel to fill."""
    axes = tuple(map(int, shape)) if isinstance(shape, Sequence) else (int(shape),)
    kind = np.dtype(dtype)
    parts = 2 if kind.kind == "c" else 1
    buffer = Buffer(math.prod(axes) * parts, kind.itemsize // parts, current().maker)
    return Packed(buffer, axes, kind)


def once(function: Callable[..., _Result], *arguments: Hashable) -> _Result:
    """`function(*arguments)`, but not again in later turns of a loop that has not changed them."""
    shared, key = current().shared, (function, *arguments)
    if key not in shared:
        shared[key] = function(*arguments)
    return cast(_Result, shared[key])
