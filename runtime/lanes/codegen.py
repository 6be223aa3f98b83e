"""From LLVM's language to machine code, which is kept on disk under a digest of that text.

So no edit, however far from the kernel, can leave stale code in use.
"""

import contextlib
import functools
import hashlib
import multiprocessing
import os
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from .processor import FEATURES

ENTRY = "kernel_entry"
_LOCK = threading.RLock()
_loaded: dict[str, int] = {}
_busy = {"depth": 0.0, "since": 0.0, "seconds": 0.0}


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """One thread at a time, and on a clock that time limits can leave out."""
    with _LOCK:
        if not _busy["depth"]:
            _busy["since"] = time.monotonic()
        _busy["depth"] += 1
        try:
            yield
        finally:
            _busy["depth"] -= 1
            if not _busy["depth"]:
                _busy["seconds"] += time.monotonic() - _busy["since"]


def seconds_compiling() -> float:
    """So far, in this process."""
    return _busy["seconds"] + (time.monotonic() - _busy["since"] if _busy["depth"] else 0)


def load(source: str) -> int:
    """The address of the function ENTRY in this module."""
    digest = hashlib.sha256(f"{llvmlite.__version__}{_processor()}{source}".encode()).hexdigest()
    with compiling():
        if digest not in _loaded:
            name, file = f"kernel_{digest[:32]}", _cache_folder() / f"{digest[:32]}.bin"
            if (code := _read(file)) is None:
                code = _compile(source.replace(ENTRY, name))
                _write(file, code)
            _engine().add_object_file(binding.ObjectFileRef.from_data(code))
            _engine().finalize_object()
            _loaded[digest] = _engine().get_function_address(name)
        return _loaded[digest]


@functools.cache
def _processor() -> tuple[str, str, str]:
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    return binding.get_process_triple(), name, FEATURES


def _target() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, name, features = _processor()
    return binding.Target.from_triple(triple).create_target_machine(
        name, features, opt=3, reloc="default", codemodel="jitdefault", jit=True
    )


@functools.cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _target())


def _compile(source: str) -> bytes:
    _say_compiling()
    # Left to the garbage collector after an error, the context might be freed before its module.
    with binding.create_context() as context, binding.parse_assembly(source, context) as module:
        return _machine_code(module)


def _machine_code(module: Any) -> bytes:
    target = _target()
    module.triple, module.data_layout = target.triple, str(target.target_data)
    try:
        module.verify()
    except RuntimeError as error:
        if "does not dominate" not in str(error):
            raise
        raise TypeError(
            "a value that was made inside a `loop` or a `when` is used outside it: carry it out "
            "in a `Cell` or an array"
        ) from None
    options = binding.create_pipeline_tuning_options(speed_level=2)
    # A kernel is already vector code, and unrolled as far as its author wants.
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = binding.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(target.emit_object(module))


def _cache_folder() -> Path:
    names = ("HARQFLOW_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
    home = next(filter(None, map(os.environ.get, names)), os.path.expanduser("~/.cache"))
    return Path(home) / "harqflow-kernels"


def _read(file: Path) -> bytes | None:
    """None for a file that is absent, cut short or damaged."""
    with contextlib.suppress(OSError):
        stored = file.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def _write(file: Path, code: bytes) -> None:
    """With nowhere to write, each process compiles for itself."""
    draft = file.with_name(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        try:
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)


@functools.cache
def _say_compiling() -> None:
    if multiprocessing.parent_process() is None:  # once, and not again from each worker
        message = "harqflow: compiling kernels for this machine; later runs reuse them"
        print(message, file=sys.stderr)
