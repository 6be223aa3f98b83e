import numpy as np
import pytest

from harqflow.runtime import Bits, Block, Context, Llr, check_block


class Doing(Block):
    action: object

    def work(self, llr: Llr, context: Context) -> Llr:
        return self.action(llr, context)


class NotBits(Block):
    def work(self, llr: Llr) -> Bits:
        return np.sign(llr)


class WrongShape(Block):
    def shapes(self, llr):
        return (3,)

    def work(self, llr: Llr) -> Llr:
        return llr


@pytest.mark.parametrize(
    ("block", "clause"),
    [
        (Doing(lambda llr, _: np.negative(llr, out=llr)), "changes its input 'llr'"),
        (Doing(lambda llr, _: llr + np.random.default_rng().normal()), "same seed"),
        (Doing(lambda llr, _: llr / llr.std()), "another batch"),
        (Doing(lambda llr, _: llr * np.nan), "NaN"),
        (Doing(lambda llr, _: llr * 1j), "complex"),
        (Doing(lambda llr, _: llr.sum(axis=0)), "has shape"),
        (NotBits(), "other than 0 and 1"),
        (WrongShape(), r"not \(19, 3\)"),
    ],
)
def test_each_breach_of_the_contract_is_caught(block, clause):
    with pytest.raises(AssertionError, match=clause):
        check_block(block, llr=(5,))


def test_a_sound_random_block_passes():
    noisy = Doing(lambda llr, context: llr + context.random.normal(5))
    assert check_block(noisy, llr=np.ones((4, 5)), rounds=2) is None
