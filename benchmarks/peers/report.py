"""The results as Markdown."""

import platform
import re
from pathlib import Path
from typing import NamedTuple

from agreement import TOLERANCES, Verdict
from case import Case
from timing import Measurement

_COLUMNS = {
    "case": "---",
    "peer": "---",
    "peer's batch": "--:",
    "peer, µs": "--:",
    "ours alone, µs": "--:",
    "ours in a flowgraph, µs": "--:",
    "ratio alone": "--:",
    "ratio in a flowgraph": "--:",
    "errors, ours / peer": "---",
    "agreement": "---",
}
_LEGEND = (
    "Times are CPU µs for a frame, or for a vector in the detector's rows; errors and batches "
    "count the same unit. A ratio is the peer's time over ours, so below 1 the peer wins. “Alone” "
    "includes checking NumPy arrays and converting them to and from the SIMD layout."
)


class Row(NamedTuple):
    case: Case
    ours: dict[str, Measurement]
    peer: Measurement | None = None
    verdict: Verdict | None = None


def markdown(rows: list[Row], versions: list[str], notes: list[str]) -> str:
    lines = [list(_COLUMNS), list(_COLUMNS.values()), *map(_cells, rows)]
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    machine = f"{_processor()}, one thread. {'; '.join(versions)}."
    return "\n\n".join([table, machine, _LEGEND, TOLERANCES, *notes])


def _cells(row: Row) -> list[str]:
    case, peer, verdict = row.case, row.peer, row.verdict
    ours = [row.ours.get(name) for name in ("alone", "in a flowgraph")]
    times = [_time(case, each) if each else "–" for each in ours]
    if peer is None or verdict is None:
        return [case.title, "none measured", "–", "–", *times, "–", "–", "–", "–"]
    ratios = [_ratio(peer.microseconds / each.microseconds) if each else "–" for each in ours]
    about_peer = [peer.name, f"{peer.batch * case.units:,}", _time(case, peer)]
    agreement = verdict.evidence if verdict.agrees else f"**DISAGREE**: {verdict.evidence}"
    return [case.title, *about_peer, *times, *ratios, verdict.errors, agreement]


def _time(case: Case, measurement: Measurement) -> str:
    time = _rounded(measurement.microseconds / case.units)
    if case.kind == "ldpc":
        return f"{time} ({_rounded(case.settings['k'] / measurement.microseconds)} Mbit/s)"
    return time


def _ratio(ratio: float) -> str:
    return _rounded(ratio) if ratio >= 1 else f"**{_rounded(ratio)} (loss)**"


def _rounded(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,g}"


def _processor() -> str:
    path = Path("/proc/cpuinfo")
    text = path.read_text() if path.exists() else ""
    model = re.search(r"^model name\s*: (.*)", text, re.MULTILINE)
    name = model[1] if model else platform.processor() or platform.machine()
    # Virtual machines blur the model's name, and the vector width matters most to us.
    widths = [label for flag, label in (("avx512f", "AVX-512"), ("avx2", "AVX2")) if flag in text]
    return f"{name} ({widths[0]})" if widths else name
