"""The checks of a code in runs: each check of a run has the bits that follow those of the last.

A quasi-cyclic code has long runs. Their bits lie side by side in memory, so a bundle of several
checks fills one register with narrow numbers, and the result is that of taking the checks in turn.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .code import LdpcCode

COLUMN, BUNDLE, MESSAGE = range(3)


class Runs(NamedTuple):
    abreast: int  # the checks in a bundle
    starts: NDArray[np.int32]  # each run's first column, bundle and message; then their numbers
    columns: NDArray[np.int32]  # of each run's first check
    leaves: NDArray[np.int32]  # by bundle and check, as in the code; past its end for a spare check


@functools.lru_cache(maxsize=8)
def runs_of(code: LdpcCode, abreast: int) -> Runs:
    """Spare checks fill the last bundle of a run. Where most would be spare, bundles narrow."""
    bounds, bits = (each.tolist() for each in code.checks)
    firsts, leaves = list[list[int]](), list[list[int]]()
    expected, gap = list[int](), 0
    for check, leaf in enumerate(code.leaves.tolist()):
        own = bits[bounds[check] : bounds[check + 1]]
        if own != expected or len(leaves[-1]) % abreast >= gap:  # no bit twice in a bundle
            # Edges are stored last to first. In rising order, true beliefs overwrite spare ones.
            firsts.append(sorted(own, reverse=True) if abreast > 1 else own)
            leaves.append([])
            gap = int(np.diff(sorted(own)).min(initial=abreast))
        leaves[-1].append(leaf)
        expected = [bit + 1 for bit in own]
    padded = [own + [code.length] * (-len(own) % abreast) for own in leaves]
    if abreast > 1 and sum(map(len, padded)) > 1.75 * len(code.leaves):
        return runs_of(code, abreast // 2)
    sizes = np.array([(len(a), len(b) // abreast) for a, b in zip(firsts, padded, strict=True)])
    starts = np.cumsum([[0, 0, 0], *np.c_[sizes, sizes.prod(axis=1)]], axis=0, dtype=np.int32)
    columns, flat = (np.concatenate(each, dtype=np.int32) for each in (firsts, padded))
    return Runs(abreast, starts, columns, flat.reshape(-1, abreast))
