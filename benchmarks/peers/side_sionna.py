"""Sionna's PyTorch blocks, eager and in single precision. Its LLRs are log P(1)/P(0)."""

from collections.abc import Callable, Iterator
from functools import partial

import sionna
import torch
from case import Array, Case
from sionna.phy import channel, config, mapping
from sionna.phy.fec import conv, ldpc
from sionna.phy.mimo import MaximumLikelihoodDetector
from timing import Call, Method

config.device, config.seed = "cpu", 1
torch.set_num_threads(1)
torch.set_grad_enabled(False)


def version() -> str:
    return f"Sionna {sionna.__version__} (PyTorch {torch.__version__}, eager)"


def methods(case: Case) -> Iterator[Method]:
    kinds = {"viterbi": _viterbi, "bcjr": _bcjr, "detector": _detector, "ldpc": _ldpc}
    return (kinds | {"link": _link})[case.kind](case)


def _decoding(decoder: torch.nn.Module, case: Case) -> Callable[[slice], Call]:
    llr = torch.from_numpy(-case.arrays["llr"])
    return lambda frames: partial(decoder, llr[frames])


def _bits(decisions: torch.Tensor) -> Array:
    return decisions.to(torch.int8).numpy()


def _llrs(logits: torch.Tensor) -> Array:
    return -logits.numpy()


def _encoder(case: Case) -> conv.ConvEncoder:
    width = case.settings["memory"] + 1
    generators = tuple(f"{each:0{width}b}" for each in case.settings["generators"])
    return conv.ConvEncoder(generators, terminate=True)


def _viterbi(case: Case) -> Iterator[Method]:
    yield Method("Sionna", _decoding(conv.ViterbiDecoder(encoder=_encoder(case)), case), _bits)


def _bcjr(case: Case) -> Iterator[Method]:
    for algorithm in ("map", "log") if case.settings["exact"] else ("maxlog",):
        decoder = conv.BCJRDecoder(_encoder(case), hard_out=False, algorithm=algorithm)
        yield Method(f"Sionna `{algorithm}`", _decoding(decoder, case), _llrs)


def _qpsk_detector(streams: int) -> Callable[..., torch.Tensor]:
    """For y (..., vectors, rx) and h (..., rx, tx), in unit noise.

    The channel is broadcast and not copied, so Sionna too forms its hypotheses once a channel.
    """
    detector = MaximumLikelihoodDetector("bit", "maxlog", streams, "qam", 2)
    covariance = torch.eye(streams, dtype=torch.complex64)
    return lambda y, h, prior=None: detector(y, h.unsqueeze(-3), covariance, prior)


def _detector(case: Case) -> Iterator[Method]:
    y, h = torch.from_numpy(case.arrays["y"]), torch.from_numpy(case.arrays["h"])
    prior = torch.from_numpy(-case.arrays["prior"]).reshape(*y.shape, 2)
    detect = _qpsk_detector(h.shape[-1])

    def extrinsic(frames: slice) -> torch.Tensor:
        return detect(y[frames], h[frames], prior[frames]) - prior[frames]

    yield Method("Sionna", lambda frames: partial(extrinsic, frames), _llrs)


def _ldpc(case: Case) -> Iterator[Method]:
    settings = case.settings
    encoder = ldpc.LDPC5GEncoder(
        settings["k"], settings["length"], bg=f"bg{settings['base_graph']}"
    )
    # Layered is our algorithm. Flooding is Sionna's default: faster, but it converges more slowly.
    for schedule, check in (("layered", "same"), ("flooding", "weaker")):
        decoder = ldpc.LDPC5GDecoder(
            encoder,
            "minsum",
            cn_schedule=schedule,
            hard_out=False,
            num_iter=settings["iterations"],
            llr_max=None,
        )
        yield Method(f"Sionna, {schedule}", _decoding(decoder, case), _llrs, check)


def _link(case: Case) -> Iterator[Method]:
    """Sionna has no space-time rotation, so a matrix product stands in for it."""
    permutations = torch.from_numpy(case.arrays["permutations"])
    rotation = torch.from_numpy(case.arrays["rotation"]).to(torch.complex64)
    (blocks, block_bits), antennas, symbols = permutations.shape, 2, len(rotation)
    # Coded bit i goes to block i mod `blocks`, and then through that block's interleaver.
    order = (permutations * blocks + torch.arange(blocks)[:, None]).ravel()
    inverse, length = order.argsort(), blocks * block_bits // 2 - case.settings["memory"]
    gain = (10 ** (case.settings["snr_db"] / 10) / antennas) ** 0.5
    by_use = gain * rotation.reshape(-1, antennas, symbols)

    source, encoder, mapper = mapping.BinarySource(), _encoder(case), mapping.Mapper("qam", 2)
    fading, noise = channel.GenerateFlatFadingChannel(antennas, antennas), channel.AWGN()
    detect, decoder = _qpsk_detector(symbols), conv.ViterbiDecoder(encoder=encoder)

    def run(count: int) -> list[list[int]]:
        sent = source([count, length])
        x = mapper(encoder(sent)[:, order]).reshape(count * blocks, -1, symbols)
        h = (fading(count * blocks).unsqueeze(1) @ by_use).reshape(-1, symbols, symbols)
        llr = detect(noise(x @ h.mT, 1.0), h).reshape(count, -1)
        return [[int((decoder(llr[:, inverse]) != sent).any(dim=1).sum()), count]]

    yield Method("Sionna", lambda frames: partial(run, frames.stop - frames.start))
