"""Block diversity of any binary linear code, by rank over GF(2)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._partition import NOT_SENT, as_bits, as_groups, as_pattern, fade_of_each_bit

MAX_FADES = 20
MAX_WORK = 300_000_000


def matrix_block_diversity(
    generator_matrix: ArrayLike,
    blocks: int,
    *,
    puncture: ArrayLike | None = None,
    groups: Sequence[int] | None = None,
) -> int:
    """The fewest fades that hide the difference between two messages of a linear code.

    `generator_matrix` has a row for each message bit and a column for each coded bit. The other
    arguments are those of `block_diversity`. The result is 0 if the columns that are sent do not
    determine the message.

    >>> matrix_block_diversity([[1, 0, 1], [0, 1, 1]], 3)
    2
    """
    matrix = as_bits("generator_matrix", generator_matrix, 2)
    message_bits, coded_bits = matrix.shape
    fades = fade_of_each_bit(coded_bits, as_pattern(puncture), as_groups(groups, blocks))
    used = np.unique(fades[fades != NOT_SENT])
    work = 2 ** len(used) * message_bits * coded_bits // max(1, len(used))
    if len(used) > MAX_FADES or work > MAX_WORK:
        raise ValueError(
            f"the rank search is limited to {MAX_FADES} fades and to 2^fades·rows·columns/fades "
            f"= {MAX_WORK:,} (got {len(used)} fades and a {message_bits}×{coded_bits} matrix)"
        )
    packed = np.packbits(matrix.T, axis=1)
    columns = [[int.from_bytes(bits.tobytes()) for bits in packed[fades == fade]] for fade in used]
    return _fewest_erasures(columns, message_bits)


def _fewest_erasures(columns: list[list[int]], message_bits: int) -> int:
    """How few of the sets in `columns` must go for the rest to have less than full rank."""
    best = len(columns)

    def search(index: int, erased: int, basis: dict[int, int]) -> None:
        nonlocal best
        if erased >= best or len(basis) == message_bits:
            return
        if index == len(columns):
            best = erased
            return
        search(index + 1, erased, _extended(basis, columns[index]))
        search(index + 1, erased + 1, basis)

    search(0, 0, {})
    return best


def _extended(basis: dict[int, int], vectors: list[int]) -> dict[int, int]:
    """A basis, keyed by leading bit, of the span of `basis` and `vectors`."""
    basis = dict(basis)
    for vector in vectors:
        while pivot := basis.get(vector.bit_length()):
            vector ^= pivot
        if vector:
            basis[vector.bit_length()] = vector
    return basis
