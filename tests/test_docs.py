"""Every Python block of the manual runs, and every example in a docstring gives what it shows."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pdisc

ROOT = Path(__file__).parents[1]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if PYTHON_BLOCK.search(page.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    """A page's blocks are one program. Typed in, as here, it may start processes unguarded."""
    monkeypatch.setenv("MPLBACKEND", "Agg")
    program = "\n".join(PYTHON_BLOCK.findall(page.read_text()))
    command = [sys.executable, "-W", "error::UserWarning", "-W", "error::RuntimeWarning"]
    done = subprocess.run(
        [*command, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr


def has_examples(module):
    source = Path(module.module_finder.find_spec(module.name).origin)
    return source.suffix == ".py" and ">>> " in source.read_text()


MODULES = [m.name for m in pkgutil.walk_packages(pdisc.__path__, "pdisc.") if has_examples(m)]


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted
    assert not failed
