import numpy as np
from scipy import stats

from harqflow.runtime import Context


def draw(method="complex_normal", shape=50, **context):
    return getattr(Context(**{"frames": 4000} | context).random, method)(shape)


def test_a_frame_gets_the_same_numbers_in_any_batch():
    frames = [2**40 + 3, 17, 3]
    together = draw(frames=frames)
    for row, frame in enumerate(frames):
        np.testing.assert_array_equal(together[row], draw(frames=[frame])[0])
    assert not np.array_equal(together[0], together[2])


def test_seed_name_round_frame_and_draw_each_give_an_unrelated_stream():
    base, random = draw(), Context(frames=4000).random
    random.complex_normal(50)
    others = [draw(seed=1), draw(name="x"), draw(round=2), np.roll(base, 1, 0), np.roll(base, 1, 1)]
    for other in [*others, random.complex_normal(50)]:
        assert abs(np.mean(base * other.conj())) < 4 / np.sqrt(base.size)


def test_the_laws_are_right():
    z = draw(shape=500).ravel()
    assert stats.kstest(np.abs(z) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(z), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    tail = len(z) * stats.norm.sf(4)
    assert abs(np.sum(z.real * np.sqrt(2) > 4) - tail) < 4 * np.sqrt(tail)
    assert stats.kstest(draw("normal").ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(draw("uniform").ravel(), "uniform").pvalue > 1e-3
    assert np.abs(draw("bits", 70).mean(axis=0) - 0.5).max() < 4.5 * 0.5 / np.sqrt(4000)
