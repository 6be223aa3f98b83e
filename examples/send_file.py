"""Sends a file through the MIMO link and compares it at the far end: send_file.py [FILE]"""

import sys
from pathlib import Path

import numpy as np

from harqflow.blocks import VectorSource
from harqflow.flowgraphs import mimo

sent = Path(sys.argv[1] if sys.argv[1:] else __file__).read_bytes()
link = mimo(rounds=4, check="crc")
length = link["source"].length

bits = np.unpackbits(np.frombuffer(sent, np.uint8))
frames = np.pad(bits, (0, length - len(bits) % length)).reshape(-1, length)
link = link.replace("source", VectorSource(frames))

for snr_db in (-1, 8):
    trace = link.run(snr_db=snr_db, probes=["sink.decoded"])
    received = np.packbits(trace["sink.decoded"].ravel()[: len(bits)]).tobytes()
    wrong = sum(a != b for a, b in zip(sent, received, strict=True))
    rounds = trace.rounds.mean()
    print(f"{snr_db} dB: {wrong} of {len(sent)} bytes differ, {rounds:.2f} rounds a frame")
