"""Inside a kernel, an expression means what it does in Python, or is refused."""

import numpy as np
import pytest

from harqflow.runtime import lanes
from harqflow.runtime.lanes import I32, joined, kernel, loop, when
from harqflow.runtime.lanes.program import run


def result_of(body, values):
    """`body(x, out)` as a kernel, where `out` is like `x`."""

    def work(x):
        out = lanes.full(x.shape, 0, x.dtype)
        kernel(body)(x, out)
        return out

    return run(work, values)[0]


def test_elements_abreast_keep_their_frames_and_order():
    def body(x, out):
        out[0], out[1] = (x.abreast(2)[0] + joined([x[3], x[2]])).apart()

    words = np.random.default_rng(0).integers(-999, 999, (19, 4), np.int16)
    np.testing.assert_array_equal(result_of(body, words)[:, :2], words[:, :2] + words[:, :1:-1])


@pytest.mark.parametrize("divisor", [1, 3, 4, -4, -7])
def test_integers_divide_as_in_python(divisor):
    def body(x, out):
        out[0], out[1] = x[0] // divisor, x[1] % divisor

    values = np.arange(-30, 30, dtype=np.int32).repeat(2).reshape(-1, 2)
    expected = np.transpose(np.divmod(values[:, 0], divisor))
    np.testing.assert_array_equal(result_of(body, values), expected)


def test_an_index_may_be_cyclic_or_count_from_the_end():
    def body(x, out):
        for i in loop(x.shape[0], unroll=3):
            out[i] = x[(i - 1) % x.shape[0]] + x[-2]

    values = np.random.default_rng(0).integers(0, 99, (5, 11), np.int32)
    np.testing.assert_array_equal(result_of(body, values), np.roll(values, 1, 1) + values[:, [-2]])


def leaks(x, out):
    for i in loop(x.shape[0]):
        last = x[i]
    out[0] = last


def breaks(x, out):
    for _ in loop(x.shape[0]):
        break


def branches_on_lanes(x, out):
    with when(x[0] > 0):
        out[0] = 1.0


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (leaks, "made inside a `loop`"),
        (breaks, "cannot `break`"),
        (branches_on_lanes, "one condition for all frames"),
        (lambda x, out: x.at(1).reshape(2).__setitem__(0, 0.0), "argument 1, which is read-only"),
        (lambda x, out: out.__setitem__(0, x.abreast(2)[0]), "`apart`"),
        (lambda x, out: x[0] * (x.shape[0] * 0.5), "0.5 meets an integer"),
        (lambda x, out: x[0].astype(I32) < 0.5, "0.5 meets an integer"),
        (lambda x, out: x[0].astype(I32) * x[0], "types i32 and float"),
        (lambda x, out: x[0] != 35, "`differs`"),
        (lambda x, out: x.shape[0] / 2, "to integers"),
        (lambda x, out: x[0] % 2, "to real numbers"),
        (lambda x, out: x[x[0].astype(I32)], "`lookup`"),
        (lambda x, out: joined([x[0], 1.0]), "of one type"),
        (lambda x, out: joined([x[0]] * 3), "1, 2, 4 or 8"),
        (lambda x, out: list(loop(4, unroll=0)), "unroll must be"),
    ],
)
def test_a_mistake_gets_a_short_error(body, message):
    with pytest.raises(TypeError, match=message) as caught:
        result_of(body, np.zeros((1, 4), np.float32))
    assert len(str(caught.value)) < 120
