"""Whether two sides decode equally well. Speed means nothing without it."""

import math
from typing import NamedTuple

import numpy as np
from case import Array, Case
from timing import Measurement

LLR_TOLERANCE = 1e-3  # of 1 + |LLR|
STANDARD_ERRORS = 4
# The share of frames whose decisions may differ. Rounding may break a near tie either way.
DIFFERING_FRAMES = {"same": 0.002, "quantised": 0.1}

TOLERANCES = (
    f"Tolerances. The same algorithm: decisions differ in at most {DIFFERING_FRAMES['same']:.1%} "
    f"of the frames, and every LLR is within {LLR_TOLERANCE:g}·(1 + |LLR|). 8-bit input: decisions "
    f"differ in at most {DIFFERING_FRAMES['quantised']:.0%}. For both, and for the link, where "
    f"each side draws its own noise, error rates are within {STANDARD_ERRORS} standard errors. A "
    "weaker algorithm is not equal work: it must only decode some frames, and no more than we do."
)


class Verdict(NamedTuple):
    agrees: bool
    errors: str
    evidence: str


def judge(case: Case, ours: Measurement, other: Measurement) -> Verdict:
    if case.kind == "link":
        (our_errors, frames), (other_errors, _) = ours.output.sum(0), other.output.sum(0)
    else:
        sent = case.arrays["sent"]
        our_bits, other_bits = _decisions(ours.output, sent), _decisions(other.output, sent)
        our_errors, other_errors = _differing(our_bits, sent), _differing(other_bits, sent)
        frames = len(sent)
    errors = f"{our_errors:,} / {other_errors:,} of {frames:,}"
    gap = _standard_errors_apart(our_errors, other_errors, frames)
    if frames in (our_errors, other_errors):
        return Verdict(False, errors, "a side decodes nothing")
    if case.kind == "link":
        return Verdict(abs(gap) <= STANDARD_ERRORS, errors, f"{abs(gap):.1f} standard errors apart")
    if other.check == "weaker":
        return Verdict(gap <= STANDARD_ERRORS, errors, "not equal work: a weaker algorithm")

    differing = _differing(our_bits, other_bits)
    agrees = abs(gap) <= STANDARD_ERRORS and differing <= DIFFERING_FRAMES[other.check] * frames
    evidence = f"{differing:,} decided differently"
    if ours.output.dtype.kind == "f":
        our_llr, other_llr = ours.output.ravel(), other.output.ravel()
        worst = float((np.abs(our_llr - other_llr) / (1 + np.abs(our_llr))).max())
        agrees = agrees and worst <= LLR_TOLERANCE  # false for NaN too
        evidence += f", LLRs within {worst:.1e}" if worst else ", LLRs identical"
    return Verdict(agrees, errors, evidence)


def _decisions(output: Array, sent: Array) -> Array:
    return (output < 0 if output.dtype.kind == "f" else output).reshape(sent.shape)


def _differing(first: Array, second: Array) -> int:
    return int((first != second).any(axis=1).sum())


def _standard_errors_apart(first: int, second: int, frames: int) -> float:
    """The two-proportion z statistic; positive if the first side has more errors."""
    pooled = (first + second) / (2 * frames)
    spread = math.sqrt(2 * frames * pooled * (1 - pooled))
    return float((first - second) / spread) if spread else 0.0
