import math

import numpy as np
import pytest

from harqflow.theory import undetected_error_bound, undetected_error_tail

LINK = {"uses": 5, "rx": 2, "blocks": 3, "rounds": 2}
SAMPLES = 60
DELTAS = np.array([0, 0.1, 1, 8])


def test_tail_is_the_erlang_sum():
    expected = [
        math.exp(-radius) * sum(radius**k / math.factorial(k) for k in range(SAMPLES))
        for radius in SAMPLES * (1 + DELTAS)
    ]
    np.testing.assert_allclose(undetected_error_tail(DELTAS, **LINK), expected, rtol=1e-10)


def test_bound_is_the_best_chernoff_bound_and_lies_above_the_tail():
    tilt = np.linspace(0, 0.99, 200_000)[:, None]
    best = np.exp(SAMPLES * (-np.log1p(-tilt) - tilt * (1 + DELTAS)).min(axis=0))
    bound = undetected_error_bound(DELTAS, **LINK)
    np.testing.assert_allclose(bound, best, rtol=1e-6)
    assert (bound > undetected_error_tail(DELTAS, **LINK)).all()


@pytest.mark.parametrize("function", [undetected_error_bound, undetected_error_tail])
@pytest.mark.parametrize("delta", [-0.1, math.nan, [1, math.inf], "wide"])
def test_bad_delta_is_named(function, delta):
    with pytest.raises(ValueError, match=r"delta.*\(got .*\)$"):
        function(delta, uses=10)
