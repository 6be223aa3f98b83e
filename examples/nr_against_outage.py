"""How near to outage do NR's HARQ and the paper's code come? nr_against_outage.py [ERRORS]

All send from one antenna in up to four rounds of 630 QPSK symbols. The paper's code has rate 1
in the first round, where Chase combining could never decode, so NR sends 0.8 as many bits. Each
is therefore measured against the outage bound of its own rate.
"""

import sys

from harqflow.flowgraphs import nr, outage_of, siso
from harqflow.runtime import simulate

air = {"rounds": 4, "uses": 630, "modulation": "qpsk"}
links = {
    "NR, incremental redundancy": nr(payload=1008, **air),
    "the paper's 5,5,7,7 code": siso(**air),
    "NR, Chase combining": nr(payload=1008, combining="chase", **air),
}
ideal = {
    "outage at NR's rate": outage_of(links["NR, incremental redundancy"]),
    "outage at the paper's rate": outage_of(links["the paper's 5,5,7,7 code"]),
}
errors = int(sys.argv[1]) if sys.argv[1:] else 400
options = {"snr_db": range(-2, 11, 2), "errors": errors, "frames": 250 * errors}
results = simulate(links, **options)
bounds = simulate(ideal, **options | {"errors": 10 * errors, "frames": 10_000 * errors})
results.plot("nr_against_outage.png", figures=["fer", "throughput"], bounds=bounds)

for label, bound in zip(links, [*bounds.labels, bounds.labels[0]], strict=True):
    needed, least = results.required_db(1e-2, label), bounds.required_db(1e-2, bound)
    gap = "too few errors to tell" if None in (needed, least) else f"{needed - least:.1f} dB"
    print(f"{label}, gap to outage at 1e-2: {gap}")
