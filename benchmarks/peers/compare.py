"""Measure harqflow beside the installed peers: Sionna, komm and GNU Radio.

Prints a Markdown table. The exit status is 1 if two sides disagree or an installed one fails.
"""

import argparse
import importlib.util
import os
import shutil
import sys
import tempfile
from pathlib import Path

import sides
from agreement import judge
from case import Case
from report import Row, markdown


def main() -> int:
    arguments = _arguments()
    from workloads import all_cases  # imports harqflow, which `_arguments` has looked for

    cases, findings, notes, faults = all_cases(arguments.quick), [], [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for index, case in enumerate(cases):
            case.save(folder / f"case{index:03}.npz")
        ours = sides.run(sides.OURS, sys.executable, folder, arguments.quick)
        if ours is None:
            sys.exit("harqflow's own side failed: see the error above")
        for peer in sides.PEERS:
            python = sides.find_interpreter(peer, [sys.executable, *arguments.python])
            if python is None:
                notes.append(f"Skipped {peer.name}: not installed; see --python.")
            elif found := sides.run(peer, python, folder, arguments.quick):
                findings.append(found)
            else:
                faults.append(f"**FAILED**: {peer.name} is installed but did not finish.")

    rows = _rows(cases, ours, findings)
    faults += _disagreements(rows)
    if arguments.quick:
        notes.append(
            "A quick run: its batches are too small to be fair, so do not quote its times."
        )
    print(markdown(rows, [each.version for each in (ours, *findings)], notes + faults))
    return int(bool(faults))


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--python",
        action="append",
        default=[],
        type=_interpreter,
        metavar="PATH",
        help="another interpreter in which to look for peers; may be repeated",
    )
    parser.add_argument("--quick", action="store_true", help="a smoke test, on fewer frames")
    arguments = parser.parse_args()
    if importlib.util.find_spec("harqflow") is None:
        parser.error("this interpreter lacks harqflow: run `pip install -e .` in the clone")
    return arguments


def _interpreter(name: str) -> str:
    if (path := shutil.which(name)) is None:
        raise argparse.ArgumentTypeError(f"{name} is not a program")
    return os.path.abspath(path)  # following links would lead out of a virtual environment


def _rows(cases: list[Case], ours: sides.Findings, peers: list[sides.Findings]) -> list[Row]:
    rows = []
    for index, case in enumerate(cases):
        own = {each.name: each for each in ours.by_case[index]}
        others = [each for peer in peers for each in peer.by_case[index]]
        judged = [Row(case, own, each, judge(case, own["in a flowgraph"], each)) for each in others]
        rows += judged or [Row(case, own)]
    return rows


def _disagreements(rows: list[Row]) -> list[str]:
    faults = []
    for case, own, peer, verdict in rows:
        if peer and verdict and not verdict.agrees:
            faults.append(f"**DISAGREE**: {case.title}: harqflow and {peer.name}.")
        if "alone" in own and not judge(case, own["in a flowgraph"], own["alone"]).agrees:
            faults.append(f"**DISAGREE**: {case.title}: harqflow alone and in a flowgraph.")
    return list(dict.fromkeys(faults))


if __name__ == "__main__":
    sys.exit(main())
