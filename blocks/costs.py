"""Inside a kernel: LLRs as costs, −log probability.

A bit costs nothing where it agrees with the sign of its LLR, and |LLR| where it does not. So the
best candidate's cost stays small, and float32 still resolves a faded block beside a strong one.
"""

from harqflow.runtime.lanes import Lane, maximum, minimum

CERTAIN = 1e20  # the LLR of a bit that the code fixes


def bit_costs(llr: Lane) -> tuple[Lane, Lane]:
    """The costs of a 0 and of a 1."""
    return maximum(-llr, 0.0), maximum(llr, 0.0)


def bounded(llr: Lane) -> Lane:
    return minimum(maximum(llr, -CERTAIN), CERTAIN)
