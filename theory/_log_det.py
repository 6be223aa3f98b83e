"""log det(I + H·H†), accurate in deep fades and for nearly singular strong channels alike."""

import math

import numpy as np
from numpy.typing import NDArray

from ._jit import kernel


@kernel
def log_det(channels: NDArray[np.complex128], nats: NDArray[np.float64]) -> None:
    """Fill `nats` (count,) from `channels` (count, rx, tx).

    Gram-Schmidt on the columns of H stacked on I never forms H·H†, which would square the
    condition number. Each column keeps its own 1 from I untouched, so leaving that 1 out of the
    array gives the argument of log1p with no subtraction.
    """
    count, rx, tx = channels.shape
    # A matrix and its transpose have the same determinant; the narrower one is less work.
    width, height = min(rx, tx), max(rx, tx)
    columns = np.empty((width, height + width), np.complex128)
    for index in range(count):
        for j in range(width):
            for i in range(height):
                columns[j, i] = channels[index, i, j] if tx <= rx else channels[index, j, i]
            for i in range(width):
                columns[j, height + i] = 0
        total = 0.0
        for j in range(width):
            excess = 0.0
            for i in range(height + j):
                excess += columns[j, i].real ** 2 + columns[j, i].imag ** 2
            total += math.log1p(excess)
            for later in range(j + 1, width):
                overlap = 0j
                for i in range(height + j):
                    overlap += columns[j, i].conjugate() * columns[later, i]
                overlap *= 1 / (1 + excess)
                for i in range(height + j):
                    columns[later, i] -= overlap * columns[j, i]
                columns[later, height + j] = -overlap
        nats[index] = total
