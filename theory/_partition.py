"""Which coded bits are sent, and which fade each one meets."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import whole

NOT_SENT = -1


def as_bits(name: str, values: ArrayLike, dimensions: int) -> NDArray[np.bool_]:
    """`values` as a non-empty boolean array, if it holds nothing but 0 and 1."""
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of 0 and 1 (got {values!r:.60})") from None
    if array.ndim != dimensions or array.size == 0:
        raise ValueError(
            f"{name} must be a non-empty {dimensions}-D array (got shape {array.shape})"
        )
    bad = (array != 0) & (array != 1)
    if bad.any():
        raise ValueError(f"{name} must hold only 0 and 1 (got {array[bad][0]:g})")
    return array.astype(bool)


def as_pattern(puncture: ArrayLike | None) -> NDArray[np.bool_]:
    """The shortest pattern that repeats to `puncture`, in which 1 means sent."""
    if puncture is None:
        return np.ones(1, bool)
    pattern = as_bits("puncture", list(puncture) if isinstance(puncture, str) else puncture, 1)
    if not pattern.any():
        raise ValueError(f"puncture must send at least one bit (got {len(pattern)} zeros)")
    packed = pattern.tobytes()
    return pattern[: (packed + packed).index(packed, 1)]


def as_groups(groups: Sequence[int] | None, blocks: int) -> NDArray[np.intp]:
    """The fade of each block, numbered from 0."""
    blocks = whole("blocks", blocks)
    if groups is None:
        return np.arange(blocks)
    if np.ndim(groups) != 1 or len(groups) != blocks:
        raise ValueError(f"groups must give a label to each of {blocks} blocks (got {groups!r})")
    labels = [whole("a label in groups", label, least=0) for label in groups]
    return np.unique(labels, return_inverse=True)[1]


def fade_of_each_bit(
    length: int, pattern: NDArray[np.bool_], groups: NDArray[np.intp]
) -> NDArray[np.intp]:
    """Deal the sent bits to the blocks in turn; the others are marked NOT_SENT."""
    sent = pattern[np.arange(length) % len(pattern)]
    return np.where(sent, groups[(np.cumsum(sent) - 1) % len(groups)], NOT_SENT)
