"""A block of your own, its unit test, and what it costs a link."""

import numpy as np

from harqflow.flowgraphs import mimo
from harqflow.runtime import Block, Llr, check_block, compare


class Quantise(Block):
    """Rounds LLRs as a fixed-point receiver would."""

    bits: int = 4
    step: float = 1.0

    def work(self, llr: Llr) -> Llr:
        largest = 2 ** (self.bits - 1) - 1
        return self.step * np.clip(np.round(llr / self.step), -largest, largest)


def test_quantise() -> None:
    assert Quantise(bits=3)([[9.0, -1.2, 0.4]]).tolist() == [[3.0, -1.0, 0.0]]
    check_block(Quantise(), llr=(2, 128))


if __name__ == "__main__":
    test_quantise()
    links = {"float": mimo()} | {
        f"{n} bits": mimo().insert("detector.llr", Quantise(n)) for n in (3, 5)
    }
    print(compare(links, snr_db=6, frames=5000))
