"""The paper's 2×2 link, wired block by block. `flowgraphs.mimo()` builds the same graph."""

from harqflow import blocks
from harqflow.runtime import Flowgraph, simulate

link = Flowgraph(
    source=blocks.RandomSource(126),
    encoder=blocks.ConvolutionalEncoder("5,7", blocks=2),
    interleaver=blocks.Interleaver(),
    arq=blocks.ArqController(rounds=2),
    mapper=blocks.Mapper("4qam"),
    rotation=blocks.Rotation("tast", tx=2),
    channel=blocks.FadingChannel(tx=2, rx=2),
    buffer=blocks.SoftBuffer(),
    detector=blocks.AppDetector(),
    deinterleaver=blocks.Deinterleaver(),
    decoder=blocks.BcjrDecoder(),
    reinterleaver=blocks.Reinterleaver(),
    check=blocks.PerfectCheck(),
    sink=blocks.ErrorCounter(),
)
link.connect("source", "encoder", "interleaver", "arq", "mapper", "rotation", "channel")
link.connect("channel", "buffer", "detector", "deinterleaver", "decoder", "check")
link.connect("channel.h", "buffer.h", "detector.h")
link.connect("decoder", "sink").connect("source", "sink.sent").connect("source", "check.sent")
link.feedback("decoder.extrinsic", "reinterleaver", "detector.prior", iterations=6)
link.feedback("check.ack", "arq.ack")

print(simulate(link, snr_db=range(0, 10, 3)))
