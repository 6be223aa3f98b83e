"""Turns a kernel into machine code through numba, once for each specialisation."""

import contextlib
import functools
import hashlib
import inspect
import multiprocessing
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import ComplexArray, LaneArray, Table
from .values import BUILDER, F32, LANES, Lane

_ARRAYS = {kind.__name__: kind for kind in (ComplexArray, LaneArray, Table)}


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile on first use, and keep the code on disk.

    Positional arguments are C-contiguous arrays, annotated `LaneArray`, `ComplexArray` or
    `Table`, and scalars, annotated `Lane`. Keyword arguments are compile-time constants: they
    must be hashable, with a `repr` that gives their whole value.
    """
    compiled: dict[tuple[Any, ...], Callable[..., None]] = {}

    @functools.wraps(function)
    def call(*arguments: Any, **constants: Any) -> None:
        key = (arguments[0].dtype, *constants.values())
        if key not in compiled:
            arrays = [(a.dtype, a.ndim) for a in arguments if isinstance(a, np.ndarray)]
            compiled[key] = _compile(function, constants, repr((arrays, constants)))
        compiled[key](*arguments)

    return call


def _entry(*arguments: Any) -> None:
    body(arguments)  # type: ignore[name-defined]  # noqa: F821  (_compile supplies it)


def _compile(function: Callable[..., None], constants: dict[str, Any], key: str) -> Any:
    import numba  # slow to import, and wiring or drawing a graph needs none of it

    def typer(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            _say_compiling()
            token = BUILDER.set(builder)
            try:
                function(*_arguments(function, context, arguments, values[0]), **constants)
            finally:
                BUILDER.reset(token)
            return context.get_dummy_value()

        return numba.types.none(arguments), generate

    # numba finds cached code by name and watches one file only, so the name covers everything.
    digest = hashlib.sha256(f"{key}{LANES}{_sources(function.__module__)}".encode()).hexdigest()
    entry = types.FunctionType(
        _entry.__code__, {"body": numba.extending.intrinsic(typer), "__name__": __name__}
    )
    entry.__qualname__ = f"{function.__name__}_{digest[:20]}"
    return cached_jit(entry)


def cached_jit(function: Callable[..., None]) -> Callable[..., None]:
    """numba's njit, with a disk cache wherever one can be written."""
    import numba

    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable
        compiled.enable_caching()

    def call(*arguments: Any) -> None:
        try:
            compiled(*arguments)
        except OSError:  # saving failed, but numba has kept the code in memory
            compiled(*arguments)

    return call


def _arguments(function: Callable[..., None], context: Any, kinds: Any, packed: Any) -> list[Any]:
    builder = BUILDER.get()
    parameters = list(inspect.signature(function).parameters.values())
    arguments: list[Any] = []
    for position, kind in enumerate(kinds):
        parameter, value = parameters[position], builder.extract_value(packed, position)
        wrapper = _ARRAYS.get(getattr(parameter.annotation, "__name__", parameter.annotation))
        if wrapper is None:
            arguments.append(Lane(value))
            continue
        if kind.layout != "C":
            raise TypeError(f"{function.__name__}: {parameter.name} must be C-contiguous")
        array = context.make_array(kind)(context, builder, value)
        axes = range(kind.ndim - bool(wrapper.hidden))
        shape = [Lane(builder.extract_value(array.shape, axis)) for axis in axes]
        if (wrapper is ComplexArray) != (str(kind.dtype) == "complex64"):
            raise TypeError(f"{function.__name__}: {parameter.name} cannot be {kind.dtype}")
        element = F32 if wrapper is ComplexArray else context.get_data_type(kind.dtype)
        arguments.append(wrapper(builder.bitcast(array.data, element.as_pointer()), element, shape))
    return arguments


@functools.cache
def _sources(module_name: str) -> str:
    """A digest of the code that a kernel may call: its module, what that imports, and lanes."""
    module = sys.modules[module_name]
    imported = {str(getattr(value, "__module__", "")) for value in vars(module).values()}
    ours = [sys.modules[name] for name in imported if name.startswith("harqflow.")]
    files = {Path(str(each.__file__)) for each in (module, *ours)}
    files.update(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


@functools.cache
def _say_compiling() -> None:
    if multiprocessing.parent_process() is None:  # once, and not again from each worker
        message = "harqflow: compiling kernels for this machine; later runs reuse them"
        print(message, file=sys.stderr)
