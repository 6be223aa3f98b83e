"""Fits the law of importance sampling from a short run, by the cross-entropy method.

The pilot's frames never count towards a result, so a poor fit costs precision but adds no bias.
docs/rare-errors.md explains the stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .atoms import Array, FadingAtoms
from .experiment import Experiment, Variant
from .law import NOMINAL_SHARE, Law, Slot, scaled_ratios
from .point import ERRORS

_FIRST_FRAME = 2**62  # far beyond any frame that is counted
_STAGE_FRAMES, _LEAST_STAGES, _MOST_STAGES = 4096, 3, 12
_SETTLED_ERRORS = 100  # effective, over the whole pilot
_FIT_EFFECTIVE, _FIT_FRAMES = 40, 1500

Component = dict[Slot, Array]  # (count, atoms) for each slot that it tilts


@dataclass
class _Sample:
    """Pilot frames of one variant, with their weights."""

    weights: Array
    wrong: Array
    rounds: Array
    draws: dict[Slot, tuple[Array, Array]]


def tiltable_slots(experiment: Experiment, snrs_db: Sequence[float]) -> list[Slot]:
    """Found by running: at a hopeless SNR, frames go through every round."""
    slots: dict[Slot, object] = {}
    for variant, snr_db in zip(experiment.variants, snrs_db, strict=True):
        own: dict[Slot, object] = {}
        for level in (-40.0, snr_db):
            own |= _run(variant, level, experiment.seed, Law(level), _FIRST_FRAME - 32, 32).draws
        if not any(slot.columns for slot in own):
            raise ValueError(
                "rare has nothing to tilt: no block draws fading (fading=none and measured "
                "matrices draw none). Run without it"
            )
        slots |= own
    return sorted(slots)


def fit_law(experiment: Experiment, snrs_db: Sequence[float]) -> Law:
    blank, slots = Law(max(snrs_db)), tiltable_slots(experiment, snrs_db)
    explorers = _explorers(blank, slots)
    law = _mixture(blank, slots, [(1.0, each) for each in explorers])
    history: list[list[_Sample]] = [[] for _ in snrs_db]
    for stage in range(1, _MOST_STAGES + 1):
        first = _FIRST_FRAME + stage * _STAGE_FRAMES
        exploring = 0.4 if stage < _LEAST_STAGES else 0.12
        parts = [(exploring / len(explorers), each) for each in explorers]
        settled = stage >= _LEAST_STAGES
        for variant, snr_db, samples in zip(experiment.variants, snrs_db, history, strict=True):
            samples.append(_run(variant, snr_db, experiment.seed, law, first, _STAGE_FRAMES))
            pooled = _pooled(samples)
            share = (1 - exploring) / len(history)
            parts += [
                (share * part, fit) for part, fit in _fits(blank, pooled, variant.plan.rounds)
            ]
            recent = _pooled(samples[1:] or samples)
            settled &= _effective(recent.weights * recent.wrong) >= _SETTLED_ERRORS
        law = _mixture(blank, slots, parts)
        if settled:
            break
    return law


def _run(variant: Variant, snr_db: float, seed: int, law: Law, first: int, frames: int) -> _Sample:
    batches = variant.fates(np.arange(first, first + frames), snr_db, seed, law, keep=True)
    return _pooled(
        [
            _Sample(
                each.sampler.weights(), each.tallies[ERRORS] > 0, each.rounds, each.sampler.draws
            )
            for each in batches
            if each.sampler
        ]
    )


def _pooled(samples: list[_Sample]) -> _Sample:
    starts = np.cumsum([0] + [len(sample.weights) for sample in samples])
    draws = {}
    for slot in sorted({slot for sample in samples for slot in sample.draws}):
        parts = [
            (s.draws[slot], at) for s, at in zip(samples, starts, strict=False) if slot in s.draws
        ]
        rows = np.concatenate([rows + start for (rows, _), start in parts])
        draws[slot] = rows, np.concatenate([values for (_, values), _ in parts])
    columns = zip(*((s.weights, s.wrong, s.rounds) for s in samples), strict=True)
    weights, wrong, rounds = map(np.concatenate, columns)
    return _Sample(weights, wrong, rounds, draws)


def _explorers(blank: Law, slots: list[Slot]) -> list[Component]:
    """Laws that know nothing of the link: all or some blocks fade to a common depth."""
    snr = max(10 ** (blank.snr_db / 10), 1.0)
    depths = [level / snr for level in 0.1 * 3.0 ** np.arange(8) if level < 2 * snr]
    explorers = []
    for depth in depths:
        for faded, as_a_whole, loud in ((1.0, 1.0, 0.0), (0.65, 0.7, 0.0), (0.9, 0.3, 0.4)):
            explorer = {}
            for slot in slots:
                atoms, tilted = blank.atoms(slot), loud
                row = np.ones(len(atoms))
                if isinstance(atoms, FadingAtoms):
                    row, tilted = np.exp(-2 * np.log(atoms.power / depth) ** 2) + 1e-4, faded
                    whole = atoms.family == 0
                    row[whole] *= as_a_whole / row[whole].sum()
                    row[~whole] *= (1 - as_a_whole) / max(row[~whole].sum(), 1e-300)
                row = tilted * row / row.sum()
                row[0] += 1 - tilted
                explorer[slot] = np.tile(row, (slot.count, 1))
            explorers.append(explorer)
    return explorers


def _fits(blank: Law, sample: _Sample, rounds: int) -> list[tuple[float, Component]]:
    """A component for the errors that end in each round, and for each retransmission."""
    endings = {n: sample.wrong & (sample.rounds == n) for n in range(1, rounds + 1)}
    endings = {n: event for n, event in endings.items() if sample.weights[event].any()}
    repeats = {
        n: sample.rounds > n for n in range(1, rounds) if sample.weights[sample.rounds > n].any()
    }
    total, fits = sample.weights[sample.wrong].sum(), []
    for last, event in endings.items():
        # Every way of failing keeps a share, since a small one may be only poorly known.
        share = 0.2 / len(endings) + 0.8 * sample.weights[event].sum() / total
        fits.append((0.88 * share, _fit(blank, sample, event, last)))
    return fits + [(0.12 / len(repeats), _fit(blank, sample, e, n)) for n, e in repeats.items()]


def _fit(blank: Law, sample: _Sample, event: Array, last_round: int) -> Component:
    """The product law, over the rounds up to `last_round`, for frames in which the event came."""
    chosen = np.flatnonzero(event & (sample.weights > 0))[-_FIT_FRAMES:]
    log_weights = np.log(sample.weights[chosen])
    ratios, tops = {}, np.zeros(len(chosen))
    for slot, (rows, draws) in sample.draws.items():
        if slot.round <= last_round and np.isin(chosen, rows).all():
            ratios[slot], top = scaled_ratios(
                blank.atoms(slot), draws[np.searchsorted(rows, chosen)]
            )
            tops += top.sum(axis=1)
    fit = {slot: np.full(each.shape[1:], 1 / each.shape[2]) for slot, each in ratios.items()}

    def step(weights: Array, power: float) -> None:
        for slot, each in ratios.items():
            mixed = np.einsum("fba,ba->fb", each, fit[slot])
            table = fit[slot] * np.einsum("fba,fb->ba", each, weights[:, None] / mixed) ** power
            fit[slot] = table / table.sum(axis=1, keepdims=True) + 1e-30

    # Cross-entropy first. Then lower the variance itself, which widens the law toward the
    # shallow fades where errors are rare but weigh much.
    weights = _tempered(log_weights)
    for _ in range(15):
        step(weights, 1.0)
    for _ in range(10):
        mixed = [np.log(np.einsum("fba,ba->fb", ratios[s], fit[s])).sum(axis=1) for s in ratios]
        step(_tempered(log_weights - tops - sum(mixed)), 0.5)
    return {
        slot: np.einsum("ba,an->bn", table, blank.atoms(slot).blur) for slot, table in fit.items()
    }


def _tempered(log_weights: Array) -> Array:
    """Weights flattened until enough frames count, so that a fit never chases a few."""
    for power in 0.85 ** np.arange(40):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if _effective(weights) >= min(_FIT_EFFECTIVE, len(weights) / 2):
            break
    return np.asarray(weights / weights.sum())


def _effective(weights: Array) -> float:
    scaled = weights / (weights.max() or 1)
    return float(scaled.sum() ** 2 / max((scaled**2).sum(), 1))


def _mixture(blank: Law, slots: list[Slot], parts: list[tuple[float, Component]]) -> Law:
    shares = np.array([share for share, _ in parts])
    shares = np.append(NOMINAL_SHARE, (1 - NOMINAL_SHARE) * shares / shares.sum())
    tables = {}
    for slot in slots:
        true = np.tile(np.eye(1, len(blank.atoms(slot))), (slot.count, 1))
        table = np.array([true, *(component.get(slot, true) for _, component in parts)])
        tables[slot] = table / table.sum(axis=-1, keepdims=True)
    return Law(blank.snr_db, shares, tables)
