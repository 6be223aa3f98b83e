"""Why does MinLLR stop improving near 1e-3, and what cures it?

The first round alone is a code of rate 1, so the decoder has almost nothing new to tell the
detector. Iterating hands the same evidence round and round, and wrong LLRs grow past the
threshold. Fewer iterations cure that, but spoil the second round. Iterating only once there is
redundancy keeps both.
"""

from harqflow.flowgraphs import mimo
from harqflow.runtime import Block, Context, Llr, compare, replay


class AfterRedundancy(Block):
    """Withholds the priors during the first round."""

    def work(self, llr: Llr, context: Context) -> Llr:
        return llr * (context.round > 1)


paper = mimo(check="minllr")
links = {
    "six iterations": paper,
    "two iterations": mimo(check="minllr", iterations=2),
    "none in round 1": paper.insert("detector.prior", AfterRedundancy()),
}
results = compare(links, snr_db=[9, 15], frames=30_000)
print(results)

frame = results.curve("six iterations")[1].failed_frames[0]
weakest = [abs(each.values).min() for each in replay(paper, 15, frame=frame).history("decoder.llr")]
print(f"\nThe least |LLR| of wrong frame {frame}, by iteration:", *(f"{v:.0f}" for v in weakest))
