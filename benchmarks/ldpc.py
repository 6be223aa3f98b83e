"""The LDPC decoder on one core: base graph 2, 1,024 bits in 2,048, ten min-sum iterations."""

import time

import numpy as np

from harqflow import blocks
from harqflow.runtime import Flowgraph, simulate

code = blocks.NrCode(2, 104, k=1024)
link = Flowgraph(
    source=blocks.RandomSource(1024),
    encoder=blocks.LdpcEncoder(code),
    matcher=blocks.RateMatcher(2048, rv=[0]),
    mapper=blocks.Mapper("bpsk"),
    channel=blocks.FadingChannel(fading="none"),
    detector=blocks.AppDetector(),
    recovery=blocks.RateRecovery(),
    decoder=blocks.LdpcDecoder(iterations=10, early_stop=False),
    sink=blocks.ErrorCounter(),
)
link.connect(*link.blocks).connect("channel.h", "detector.h").connect("source", "sink.sent")
simulate(link, ebn0_db=2, frames=16)
rates = []
for _ in range(5):
    start = time.process_time()
    results = simulate(link, ebn0_db=2, frames=20_000, workers=1)
    rates.append(20.48 / np.array([results.profile()["decoder"], time.process_time() - start]))
decoder, whole = np.max(rates, axis=0)
print(f"decoder {decoder:.1f} Mbit/s, whole link {whole:.1f} Mbit/s, at FER {results[0].fer:.1e}")
