"""The law that importance sampling draws from, and the weights that make up for it.

A frame first picks a component. Under a component, each fading matrix and each round's noise
picks an atom by itself. So the density of the draws that a frame really made is a sum of
products, whatever round it ends in, and the weight is the true density over that.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..random import Frames, Random, Site
from .atoms import Array, FadingAtoms, NoiseAtoms

NOMINAL_SHARE = 0.05  # of frames that follow the true law, so no weight passes 20


class Slot(NamedTuple):
    """A site and what it draws: `count` matrices, or, with no columns, `rows` noise samples."""

    block: str
    round: int
    draw: int
    count: int  # type: ignore[assignment]
    rows: int
    columns: int


@dataclass
class Law:
    """Component 0 is the true law, which also holds at any slot without a table."""

    snr_db: float
    shares: Array = field(default_factory=lambda: np.ones(1))
    tables: dict[Slot, Array] = field(default_factory=dict)  # (components, count, atoms)

    def atoms(self, slot: Slot) -> Any:
        return _atoms(slot.rows, slot.columns, self.snr_db)

    def to_json(self) -> dict[str, Any]:
        tables = [[slot, table.tolist()] for slot, table in self.tables.items()]
        return {"snr_db": self.snr_db, "shares": self.shares.tolist(), "tables": tables}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Law:
        tables = {Slot(*slot): np.array(table, float) for slot, table in data["tables"]}
        return cls(float(data["snr_db"]), np.array(data["shares"], float), tables)


@functools.lru_cache(maxsize=64)
def _atoms(rows: int, columns: int, snr_db: float) -> FadingAtoms | NoiseAtoms:
    return FadingAtoms(rows, columns, snr_db) if columns else NoiseAtoms(rows)


class Sampler:
    """Tilts the draws of one batch of rising frame numbers."""

    def __init__(self, law: Law, frames: Frames, seed: int, keep: bool = False) -> None:
        self.law, self.frames, self.seed, self.keep = law, frames, seed, keep
        chance = Random(seed, "<component>", frames, 0).uniform()
        self.components = _pick(np.cumsum(law.shares), chance)
        self.log_ratios = np.zeros((len(frames), len(law.shares)))
        self.draws: dict[Slot, tuple[Array, Array]] = {}  # if kept: which rows, and their draws

    def weights(self) -> Array:
        terms = self.log_ratios + np.log(self.law.shares)
        top = terms.max(axis=1)
        return np.asarray(np.exp(-top) / np.exp(terms - top[:, None]).sum(axis=1))

    def fading(self, site: Site, frames: Frames, matrices: Array) -> Array:
        slot = Slot(*site, *matrices.shape[1:])
        if slot in self.law.tables:
            atoms = self._choose(slot, frames).ravel()
            shrunk = self.law.atoms(slot).shrink(matrices.reshape(-1, *slot[-2:]), atoms)
            matrices = shrunk.reshape(matrices.shape)
        self._weigh(slot, frames, matrices)
        return matrices

    def noise(self, site: Site, frames: Frames, energy: Array, size: int) -> Array:
        slot, power = Slot(*site, 1, size, 0), np.ones((len(frames), 1))
        if slot in self.law.tables:
            power = self.law.atoms(slot).power[self._choose(slot, frames)]
        self._weigh(slot, frames, energy[:, None] * power)
        return np.sqrt(power[:, 0])

    def _choose(self, slot: Slot, frames: Frames) -> Array:
        components = self.components[np.searchsorted(self.frames, frames)]
        name = f"<atom {slot.block} {slot.draw}>"
        chance = Random(self.seed, name, frames, slot.round).uniform(slot.count)
        return _pick(np.cumsum(self.law.tables[slot], axis=-1)[components], chance)

    def _weigh(self, slot: Slot, frames: Frames, draws: Array) -> None:
        rows = np.searchsorted(self.frames, frames)
        if self.keep:
            self.draws[slot] = rows, draws
        if slot not in self.law.tables:
            return
        ratios, top = scaled_ratios(self.law.atoms(slot), draws)
        # einsum's own loops round each frame alike in any batch, which BLAS does not promise.
        mixed = np.einsum("fba,cba->fcb", ratios, self.law.tables[slot])
        with np.errstate(divide="ignore"):
            self.log_ratios[rows] += np.log(mixed).sum(axis=-1) + top.sum(axis=-1)[:, None]
        self.log_ratios[rows, 0] = 0  # exactly, even where it underflowed beside the top


def scaled_ratios(atoms: FadingAtoms | NoiseAtoms, draws: Array) -> tuple[Array, Array]:
    """Each atom's density ratio over the largest, (frames, count, atoms), and the log of that."""
    log_ratios = atoms.log_ratios(draws)
    top = log_ratios.max(axis=-1)
    # The floor keeps exp and the products off the slow subnormal numbers.
    return np.exp(np.maximum(log_ratios - top[..., None], -600)), top


def _pick(cumulative: Array, chance: Array) -> Array:
    return np.asarray((cumulative < chance[..., None] * cumulative[..., -1:]).sum(axis=-1))
