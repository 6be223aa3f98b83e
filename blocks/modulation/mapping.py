"""Constellations, and the mapper."""

import re
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqflow.runtime import Bits, Block, Shape, Symbols, compiled, lanes, text
from harqflow.runtime.lanes import (
    I32,
    Complex,
    ComplexArray,
    Lane,
    LaneArray,
    Table,
    kernel,
    loop,
    total,
    where,
)

_NAMES = ("bpsk", "qpsk", "4qam", "16qam", "64qam", "256qam", "1024qam", "8psk", "16psk", "32psk")
_SYNONYMS = {"2psk": "bpsk", "qpsk": "4qam", "4psk": "4qam"}


def constellation(modulation: ArrayLike) -> NDArray[np.complex128]:
    """The points of a named modulation, or your own, scaled to unit mean energy.

    Point n carries the binary digits of n, first bit highest. QAM is Gray, labelled as in 3GPP
    TS 38.211, and PSK is Gray round the circle from 1.

    >>> constellation("bpsk").real.tolist()
    [1.0, -1.0]
    """
    if isinstance(modulation, str) and text.is_numeric(modulation):
        modulation = text.array("a constellation", modulation)
    if isinstance(modulation, str | int):
        points = _named(str(modulation))
    else:
        points = np.asarray(modulation, complex)
        sizes = [2**bits for bits in range(1, 11)]
        if points.ndim != 1 or len(points) not in sizes or len(set(points)) < len(points):
            raise ValueError(
                "a constellation is a list of 2, 4, 8, ... 1024 different points "
                f"(got {points.size}, of which {len(set(points.flat))} differ)"
            )
        if not np.isfinite(points).all():
            raise ValueError("the points of a constellation must be finite")
    return np.asarray(points / np.sqrt(np.mean(np.abs(points) ** 2)))


def bits_per_symbol(points: NDArray[Any]) -> int:
    return len(points).bit_length() - 1


def coordinates(points: NDArray[Any]) -> NDArray[np.float32]:
    """(2, points): the real parts and the imaginary parts, for a kernel."""
    return np.array([points.real, points.imag], np.float32)


def _named(modulation: str) -> NDArray[np.complex128]:
    name = re.sub(r"^(qam|psk)(\d+)$", r"\2\1", text.plain(modulation))
    name = _SYNONYMS.get(name, name)
    if name not in _NAMES:
        raise ValueError(text.unknown("modulation", modulation, _NAMES))
    if name == "bpsk":
        return np.array([1, -1], complex)
    labels = np.arange(int(name[:-3]))
    if name.endswith("psk"):
        return np.exp(2j * np.pi * np.argsort(labels ^ (labels >> 1)) / len(labels))
    signs = 1 - 2 * (labels >> np.arange(bits_per_symbol(labels))[::-1, None] & 1)
    return np.asarray(_amplitudes(signs[0::2]) + 1j * _amplitudes(signs[1::2]))


def _amplitudes(signs: NDArray[Any]) -> NDArray[Any]:
    if len(signs) == 1:
        return np.asarray(signs[0])
    return np.asarray(signs[0] * (2 ** (len(signs) - 1) - _amplitudes(signs[1:])))


class Mapper(Block):
    """Turns each Q bits into a symbol of unit mean energy.

    Inputs:
        bits: (..., n·Q).

    Outputs:
        symbols: (..., n).

    Settings:
        modulation: "bpsk", "qpsk", "8psk", "16qam" and so on, or points; see `constellation`.

    >>> Mapper("bpsk")([[0, 1]]).real.tolist()
    [[1.0, -1.0]]
    """

    modulation: ArrayLike

    def __post_init__(self) -> None:
        constellation(self.modulation)

    @cached_property
    def _coordinates(self) -> NDArray[np.float32]:
        return coordinates(constellation(self.modulation))

    def shapes(self, bits: Shape) -> Shape:
        width = bits_per_symbol(self._coordinates[0])
        if not bits or bits[-1] % width:
            raise ValueError(
                f"the bits of a block do not divide into symbols of {width}: give it "
                f"(frames, ..., a multiple of {width})"
            )
        return (*bits[:-1], bits[-1] // width)

    def announce(self, inputs: dict[str, Shape]) -> dict[str, Any]:
        return {"modulation": self.modulation}

    @compiled
    def work(self, bits: Bits) -> Symbols:
        symbols = lanes.empty(self.shapes(bits.shape), np.complex64)
        width = bits_per_symbol(self._coordinates[0])
        stored, places = lanes.ungathered(bits)
        _map(stored, places.ravel(), self._coordinates, symbols.flat(), width=width)
        return symbols


@kernel
def _map(
    bits: LaneArray, places: Table, points: Table, symbols: ComplexArray, *, width: int
) -> None:
    places = places.reshape(symbols.shape[0], width)
    for i in loop(symbols.shape[0], unroll=2):
        label = [bits[places[i, k]].astype(I32) for k in range(width)]
        symbols[i] = Complex(_select(label, points.at(0)), _select(label, points.at(1)))


def _select(label: list[Lane], table: Table) -> Lane:
    if len(label) > 4:  # beyond this, a tree of selections is slower than loads lane by lane
        return table.lookup(total(bit << k for k, bit in enumerate(reversed(label))))
    options = [table[index] for index in range(1 << len(label))]
    for bit in reversed(label):
        options = [
            where(bit > 0, one, zero) for zero, one in zip(options[::2], options[1::2], strict=True)
        ]
    return options[0]
