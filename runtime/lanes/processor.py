"""The processor that kernels are compiled for: its features, and the lanes of a register."""

import contextlib
import os

from llvmlite import binding


def _features() -> str:
    """numba's variables choose another processor for us too."""
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and os.environ.get("NUMBA_CPU_NAME") != "generic":
        with contextlib.suppress(RuntimeError):  # LLVM cannot read them on every platform
            features = binding.get_host_cpu_features().flatten()
    return features or ""


def _lane_count() -> int:
    """One register of float32. Wider vectors spill, and results do not depend on the width."""
    if chosen := os.environ.get("HARQFLOW_LANES"):
        if chosen not in ("8", "16"):
            raise ValueError(f"HARQFLOW_LANES must be 8 or 16 (got {chosen!r})")
        return int(chosen)
    return 16 if has_feature("avx512f") else 8


def has_feature(name: str) -> bool:
    return f"+{name}" in FEATURES.split(",")


FEATURES = _features()
LANES = _lane_count()
