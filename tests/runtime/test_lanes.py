import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.runtime import lanes
from harqflow.runtime.block.generator import threefry, xoshiro
from harqflow.runtime.lanes import I32, Cell, LaneArray, kernel
from harqflow.runtime.lanes.crowd import Crowd
from harqflow.runtime.lanes.program import Program, run
from harqflow.runtime.lanes.tape import Tape


def apply(name, values):
    def function(x):
        if name in ("re", "im"):
            return getattr(lanes.unit_circle(x), name)
        return getattr(lanes, name)(x)

    return run(lambda x: lanes.apply(function, x, dtype=np.float32), values)[0]


def test_exp_and_log_match_numpy():
    x = np.linspace(-59, 88, 5001, dtype=np.float32)
    np.testing.assert_allclose(apply("exp", x), np.exp(x.astype(float)), rtol=5e-6)
    x = np.geomspace(1e-30, 1e30, 5001, dtype=np.float32)
    np.testing.assert_allclose(apply("log", x), np.log(x.astype(float)), rtol=4e-7, atol=1e-7)


def test_unit_circle_is_on_the_circle_and_fills_it_evenly():
    words = (np.arange(-(2**31), 2**31, 2**18)[:, None] + np.arange(4)).ravel().astype(np.int32)
    points = apply("re", words) + 1j * apply("im", words)
    np.testing.assert_allclose(np.abs(points), 1, atol=1e-6)
    angles = np.sort(np.angle(points.astype(complex)))
    assert np.diff(angles).max() < 2.1 * 2 * np.pi / len(words)


@given(
    st.integers(1, 90),
    st.sampled_from([1, 7, 16, 40, None]),
    st.sampled_from(["int8", "int16", "float32", "complex64", "float64", "complex128"]),
    st.sampled_from([1, 5, 16, 37]),
    st.integers(0, 99),
)
def test_frames_that_leave_a_loop_come_back_to_their_places(count, batch, dtype, length, seed):
    rng = np.random.default_rng(seed)
    data = rng.integers(0, 100, (count, 4, length, 2)) @ [1, 1j if "complex" in dtype else 0]
    data, last = data.astype(dtype), rng.integers(0, 4, count)
    with Tape() as tape:
        turns, leaves_at = tape.give((4, length), dtype), tape.give((), int)
        crowd = Crowd()
        for turn in range(3):
            staying = lanes.apply(lambda own, now: own > now, leaves_at, turn, dtype=bool)
            crowd.narrow(staying, {"row": turns[turn]}, optional=False)
        tape.keep(crowd.rejoin({"row": turns[3]})["row"])
        tape.keep(turns)
    rows, unchanged = Program(tape, batch).run([data, last], count)
    np.testing.assert_array_equal(rows, data[np.arange(count), last])
    np.testing.assert_array_equal(unchanged, data)


def test_operations_agree_with_numpy():
    x = np.random.default_rng(0).normal(size=(21, 3, 4, 2)).view(complex)[..., 0].astype("c8")
    places, flag = np.array([[11, -1], [0, 5]]), np.arange(21) % 3 == 0

    def made(x, flag):
        joined = lanes.concatenate([x, x], axis=1, length=9)
        return lanes.gather(x, places), joined, lanes.pad(x[1:], 4), lanes.select(flag, x[0], x[2])

    gathered, joined, padded, chosen = run(made, x, flag)
    np.testing.assert_array_equal(gathered, x.reshape(21, -1)[:, places] * (places >= 0))
    np.testing.assert_array_equal(joined, np.concatenate([x, x, 0 * x[..., :1]], axis=2))
    np.testing.assert_array_equal(padded, np.concatenate([x[:, 1:], 0 * x[:, 1:]], axis=1))
    np.testing.assert_array_equal(chosen, np.where(flag[:, None], x[:, 0], x[:, 2]))


@given(st.integers(1, 40), st.integers(1, 100), st.integers(1, 100), st.integers(0, 99))
def test_differences_count_up_to_their_limit(count, length, enough, seed):
    rng = np.random.default_rng(seed)
    flips = (rng.random((count, length)) < rng.random((count, 1)) ** 3).astype(np.int8)
    (counts,) = run(lambda a, b: lanes.differences(a, b, enough), flips, 0 * flips)
    assert counts.tolist() == np.minimum(flips.sum(axis=1), enough).tolist()


@kernel
def _generate(words: LaneArray, *, name: str) -> None:
    given = [words[i] for i in range(8)]
    state = [Cell(word.astype(I32)) for word in given[:4]]
    made = (
        threefry(given[:4], given[4:]) if name == "threefry" else [xoshiro(state) for _ in range(4)]
    )
    for i, word in enumerate(made):
        words[i] = word


@pytest.mark.parametrize(
    ("name", "words", "expected"),
    [
        # Random123's known answers for threefry4x32, 20 rounds.
        ("threefry", [0] * 8, [0x9C6CA96A, 0xE17EAE66, 0xFC10ECD4, 0x5256A7D8]),
        ("threefry", [0xFFFFFFFF] * 8, [0x2A881696, 0x57012287, 0xF6C7446E, 0xA16A6732]),
        # The reference xoshiro128++ from the state 1, 2, 3, 4.
        ("xoshiro", [1, 2, 3, 4, 0, 0, 0, 0], [641, 1573767, 3222811527, 3517856514]),
    ],
)
def test_generators_give_their_published_words(name, words, expected):
    def generated(given):
        _generate(own := lanes.concatenate([given]), name=name)
        return own

    (made,) = run(generated, np.array([words], np.uint32).view(np.int32))
    assert made.view(np.uint32)[0, :4].tolist() == expected
