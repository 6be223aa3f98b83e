import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import harqflow.theory
from harqflow.theory._jit import kernel


@pytest.mark.parametrize("name", [m.name for m in pkgutil.iter_modules(harqflow.theory.__path__)])
def test_docstring_examples(name):
    assert doctest.testmod(importlib.import_module(f"harqflow.theory.{name}")).failed == 0


def test_the_manual_page_runs():
    page = (Path(__file__).parents[2] / "docs" / "theory.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)
    assert examples
    exec("\n".join(examples), {})


def test_importing_loads_neither_scipy_nor_numba():
    check = "import sys, harqflow.theory; assert not {'scipy', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_a_kernel_runs_where_it_cannot_be_cached():
    # With no source file numba finds no place for a cache, as in a read-only install.
    assert kernel(eval("lambda x: x + 1"))(1) == 2
