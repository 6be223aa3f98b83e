"""Measures one side, in that side's interpreter: worker.py MODULE FOLDER quick|full."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
from case import Case
from timing import measure


def main(module: str, folder: Path, quick: bool) -> None:
    side, records = importlib.import_module(module), []
    for index, path in enumerate(sorted(folder.glob("case*.npz"))):
        case = Case.load(path)
        for method in side.methods(case):
            print(f"{side.version()}: {case.title}: {method.name}", file=sys.stderr)
            record = measure(method, case.frames, quick)._asdict()
            np.save(folder / f"{module}{len(records)}.npy", record.pop("output"))
            records.append({"case": index, **record})
    summary = {"version": side.version(), "records": records}
    (folder / f"{module}.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), sys.argv[3] == "quick")
