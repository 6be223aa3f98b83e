"""The cases and their input data. Each SNR is low enough to leave errors to compare."""

from typing import Any

import numpy as np
from case import Array, Case

from harqflow import blocks
from harqflow.flowgraphs import mimo

VECTORS_PER_FRAME = 16


def all_cases(quick: bool) -> list[Case]:
    random, fewer = np.random.default_rng(1), 8 if quick else 1
    short = _trellis_data(random, "5,7", steps=100, frames=16384 // fewer, ebn0_db=3)
    long = _trellis_data(random, "133,171", steps=1000, frames=1024 // fewer, ebn0_db=2.5)
    return [
        _trellis_case("Viterbi", "viterbi", *short),
        _trellis_case("Viterbi", "viterbi", *long),
        _trellis_case("Max-log BCJR", "bcjr", *short, exact=False),
        _trellis_case("Exact BCJR", "bcjr", *short, exact=True),
        _detector(random, vectors_per_channel=1, frames=1024 // fewer),
        _detector(random, vectors_per_channel=VECTORS_PER_FRAME, frames=1024 // fewer),
        _ldpc(random, frames=128 // fewer),
        _link(frames=16384 // fewer),
    ]


def _bpsk_llrs(random: np.random.Generator, bits: Array, esn0_db: float) -> Array:
    mean = 4 * 10 ** (esn0_db / 10)
    return random.normal(mean * (1 - 2.0 * bits), np.sqrt(2 * mean)).astype(np.float32)


def _complex_normal(random: np.random.Generator, *shape: int) -> Array:
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def _trellis_data(
    random: np.random.Generator, code: str, steps: int, frames: int, ebn0_db: float
) -> tuple[dict[str, Any], dict[str, Array]]:
    generators = [int(word, 8) for word in code.split(",")]
    memory = max(generators).bit_length() - 1
    sent = random.integers(2, size=(frames, steps - memory), dtype=np.int8)
    coded = blocks.ConvolutionalEncoder(code)(sent)
    llr = _bpsk_llrs(random, coded, ebn0_db + 10 * np.log10(sent.size / coded.size))
    settings = {"code": code, "generators": generators, "memory": memory, "steps": steps}
    return settings, {"llr": llr, "sent": sent}


def _trellis_case(
    name: str, kind: str, settings: dict[str, Any], arrays: dict[str, Array], **more: Any
) -> Case:
    title = f"{name}, {settings['code']}, {settings['steps']:,} steps"
    return Case(title, kind, len(arrays["sent"]), settings | more, arrays)


def _detector(random: np.random.Generator, vectors_per_channel: int, frames: int) -> Case:
    antennas, snr_db, channels = 4, 8, VECTORS_PER_FRAME // vectors_per_channel
    sent = random.integers(2, size=(frames, channels, vectors_per_channel * antennas * 2))
    x = blocks.Mapper("qpsk")(sent).reshape(frames, channels, vectors_per_channel, antennas)
    h = _complex_normal(random, frames, channels, antennas, antennas)
    h *= np.sqrt(10 ** (snr_db / 10) / antennas)
    y = x @ h.swapaxes(-1, -2) + _complex_normal(random, *x.shape)
    arrays = {
        "y": y.astype(np.complex64),
        "h": h.astype(np.complex64),
        "prior": _bpsk_llrs(random, sent, esn0_db=-3),
        "sent": sent.reshape(frames * VECTORS_PER_FRAME, -1).astype(np.int8),
    }
    sharing = "its own channel" if vectors_per_channel == 1 else f"{vectors_per_channel} a channel"
    title = f"Max-log vector, 4×4 QPSK with priors, {sharing}"
    return Case(title, "detector", frames, {}, arrays, units=VECTORS_PER_FRAME)


def _ldpc(random: np.random.Generator, frames: int) -> Case:
    code, length, ebn0_db = blocks.NrCode(base_graph=2, lifting=104, k=1024), 2048, 2.0
    sent = random.integers(2, size=(frames, code.k), dtype=np.int8)
    coded = blocks.RateMatcher(length, rv=[0], code=code)(blocks.LdpcEncoder(code)(sent))
    llr = _bpsk_llrs(random, coded[:, 0], ebn0_db + 10 * np.log10(code.k / length))
    # In a frame that does not converge, min-sum amplifies rounding until decisions differ. On this
    # grid its sums are exact in float32, so two correct decoders give the very same LLRs.
    llr = np.rint(llr * 64) / 64
    settings = {"base_graph": code.base_graph, "lifting": code.lifting, "k": code.k}
    settings |= {"length": length, "iterations": 10}
    title = "LDPC, base graph 2, 1,024 bits in 2,048, 10 min-sum iterations"
    return Case(title, "ldpc", frames, settings, {"llr": llr, "sent": sent})


def _link(frames: int) -> Case:
    # Sionna's BCJR gives no LLRs of coded bits, so its blocks cannot make an iterative receiver.
    link = {"rounds": 1, "blocks": 2, "iterations": 1}
    graph, block_bits = mimo(**link), 128
    # One fixed interleaver moves the error rate by more than the sampling error, so both use ours.
    places = np.tile(np.arange(block_bits, dtype=np.float32), (1, link["blocks"], 1))
    arrays = {
        "permutations": graph["interleaver"](places)[0].astype(np.int64),
        "rotation": graph["rotation"](np.eye(4)).reshape(4, 4).T,
    }
    settings = {"link": link, "snr_db": 6, "generators": [0o5, 0o7], "memory": 2}
    title = "Whole link, `mimo` rounds=1 blocks=2 iterations=1, 6 dB"
    return Case(title, "link", frames, settings, arrays)
