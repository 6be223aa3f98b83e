import itertools

import numpy as np
import pytest

from harqflow.blocks import Deinterleaver, Interleaver, Mapper, Rotation, constellation


@pytest.mark.parametrize(
    "name", ["bpsk", "QPSK", "8psk", "16-PSK", "16-QAM", "qam64", "256qam", "1024qam"]
)
def test_constellations_are_gray_with_unit_energy_and_the_mapper_follows_them(name):
    points = constellation(name)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    gaps = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    assert all(int(a ^ b).bit_count() == 1 for a, b in np.argwhere(gaps < gaps.min() * 1.01))
    labels = np.array(list(itertools.product((0, 1), repeat=len(points).bit_length() - 1)))
    np.testing.assert_allclose(Mapper(name)(labels.reshape(1, -1))[0], points, atol=1e-6)


def test_64qam_is_labelled_as_in_ts_38_211():
    s = 1 - 2 * np.array(list(itertools.product((0, 1), repeat=6))).T
    expected = s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))
    np.testing.assert_allclose(constellation("64qam"), expected / np.sqrt(42))


def test_own_points_are_scaled_and_checked():
    np.testing.assert_allclose(Mapper([0, 3j])([[1, 0]]), [[np.sqrt(2) * 1j, 0]], atol=1e-6)
    for points in ([1, 2, 3], [1, 1], [1, np.nan]):
        with pytest.raises(ValueError, match="constellation"):
            Mapper(points)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_each_block_has_its_own_permutation_and_it_is_undone(factor):
    data = np.tile(np.arange(50.0), (3, 2, 1)) * factor
    mixed = Interleaver(seed=1)(data)
    assert len({bytes(each) for each in (mixed[0, 0], mixed[0, 1], Interleaver()(data)[0, 0])}) == 3
    np.testing.assert_array_equal(Deinterleaver("random", seed=1)(mixed), data)
    np.testing.assert_array_equal(Interleaver("identity")(data), data)
    with pytest.raises(ValueError, match="each of 0 to 2 once"):
        Interleaver([0, 0, 1])([[1, 2, 3]])


STEPS = [a + 1j * b for a in (0, 1, -1) for b in (0, 1, -1)]


def differences(count, steps=STEPS):
    return np.array(list(itertools.product(steps, repeat=count))[1:])


def test_tast_is_the_stated_matrix():
    s, theta, phi = np.array([1, 2j, -3, 4 + 1j]), np.exp(1j * np.pi / 4), np.exp(1j * np.pi / 12)
    x = [
        [s[0] + theta * s[1], phi * (s[2] + theta * s[3])],
        [phi * (s[2] - theta * s[3]), s[0] - theta * s[1]],
    ]
    np.testing.assert_allclose(
        Rotation("tast", tx=2)([s])[0, 0].T, np.array(x) / np.sqrt(2), atol=1e-6
    )


@pytest.mark.parametrize(("name", "least"), [("tast", 0.25882), ("golden", 5**-0.5)])
def test_minimum_determinants(name, least):
    x = Rotation(name, tx=2)(differences(4))
    assert np.abs(np.linalg.det(x[:, 0])).min() == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("size", [2, 4])
def test_one_antenna_has_the_cyclotomic_product_distance(size):
    x = Rotation("tast", spread=size)(differences(size)[..., None])
    assert np.abs(x).prod(axis=(1, 2, 3)).min() == pytest.approx(size ** (-size / 2), rel=1e-4)


def test_spread_2_has_full_rank_in_each_block_for_every_difference():
    # The determinant is a term of the first thread less one of the second: no two may meet.
    rotation, each = Rotation("tast", tx=2, spread=2), differences(4)
    first, second = (
        np.linalg.det(rotation(np.stack(parts, 1)).astype(complex))
        for parts in ((each, 0 * each), (0 * each, each))
    )
    both = np.linalg.det(rotation(np.stack([each, each[::-1]], 1)))
    np.testing.assert_allclose(both, first + second[::-1], atol=1e-5)
    for block in range(2):
        gaps = [np.abs(value + np.append(second[:, block], 0)).min() for value in first[:, block]]
        assert min(*gaps, np.abs(second[:, block]).min()) > 1e-5


@pytest.mark.parametrize(("tx", "spread"), [(3, 1), (1, 3), (4, 1), (2, 3)])
def test_tast_of_other_sizes_is_unitary_with_full_rank(tx, spread):
    size, rotation = tx * tx * spread, Rotation("tast", tx, spread)
    matrix = rotation(np.eye(size).reshape(size, spread, -1)).reshape(size, size)
    np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(size), atol=1e-6)
    random = np.random.default_rng(0)
    sparse = random.choice(STEPS, (3000, size)) * (random.random((3000, size)) < 0.3)
    x = rotation(sparse[sparse.any(axis=1)].reshape(-1, spread, size // spread))
    assert np.linalg.svd(x, compute_uv=False).min() > 1e-5


def test_own_and_random_matrices():
    matrix = Rotation("random", tx=2, seed=3)(np.eye(4)).reshape(4, 4).T
    symbols = np.arange(8.0)[None]
    np.testing.assert_allclose(
        Rotation(matrix, tx=2)(symbols).reshape(2, 4), symbols.reshape(2, 4) @ matrix.T, atol=1e-5
    )
    with pytest.raises(ValueError, match="not unitary"):
        Rotation(1.01 * matrix, tx=2)
