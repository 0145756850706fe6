"""The public surface, and the way that imports run."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pdisc

PACKAGE = Path(pdisc.__file__).parent
MODULES = {"distributed", "groups", "paper", "plot", "solutions", "testing"}


def test_the_reference_lists_exactly_the_public_names():
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    listed = set(re.findall(r"^::: pdisc\.(\w+)$", reference, re.MULTILINE))
    assert listed == {*pdisc.__all__, *MODULES, "theory"} - {"__version__"}
    assert {path.stem for path in PACKAGE.glob("[!_]*.py")} == MODULES
    for name in listed:
        assert getattr(pdisc, name).__doc__


# What each part may import, with all that those may. The parts that are not here may import any.
MAY_IMPORT = {
    "_version": [],
    "_runtime": ["_version"],
    "_kernels": [],
    "_native": ["_runtime", "_kernels"],
    "_formula": ["_runtime"],
    "_algebra": ["_formula"],
    "_jit": ["_formula"],
    "_problem": ["_formula", "_native"],
    "theory._charts": ["_algebra"],
    "theory._checks": ["theory._charts"],
    "theory._frames": ["theory._checks"],
    "theory._lie": ["theory._frames"],
    "theory": ["theory._lie"],
    "_liouville": ["_problem"],
    "_scheme": ["_problem", "_jit", "_algebra"],
    "_solvers": ["_liouville", "_scheme"],
    "_derive": ["theory", "_scheme"],
    "_evolution": ["_derive"],
    "_reduce": ["_evolution"],
}
SOURCES = sorted(PACKAGE.rglob("*.py"))


def part_of(module):
    names = module.split(".")[1:]
    return next((".".join(names[:n]) for n in (2, 1) if ".".join(names[:n]) in MAY_IMPORT), module)


def allowed(part):
    return {part}.union(*map(allowed, MAY_IMPORT[part]))


def forbidden_imports(module, source):
    """Imports inside functions and for types count too."""
    if part_of(module) not in MAY_IMPORT:
        return []
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found += [name.name for name in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = module.split(".")[: -node.level] if node.level else []
            found += [".".join(filter(None, [*base, node.module, n.name])) for n in node.names]
    ours = [name for name in found if name.partition(".")[0] == "pdisc"]
    return [name for name in ours if part_of(name) not in allowed(part_of(module))]


def test_imports_run_one_way():
    for path in SOURCES:
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        assert not forbidden_imports(module, path.read_text()), module


@pytest.mark.parametrize(
    "source", ["from pdisc import march", "def f():\n from .._frames import frame", "import pdisc"]
)
def test_an_import_against_the_order_is_seen(source):
    assert forbidden_imports("pdisc.theory._checks.laws", source)


def test_only_its_own_folder_asks_whether_a_scheme_is_liouvilles():
    asking = {path.parent.name for path in SOURCES if "LiouvilleScheme" in path.read_text()}
    assert asking == {"_liouville"}


def test_few_private_members_are_used_and_folders_stay_small():
    """Ruff's SLF001 makes each use of another object's private member carry this mark."""
    assert sum(path.read_text().count("SLF001") for path in SOURCES) <= 60
    for folder in {path.parent for path in SOURCES}:
        assert len(list(folder.glob("[!_]*.py")) + list(folder.glob("_[!_]*.py"))) <= 13, folder


def test_importing_pdisc_loads_neither_sympy_nor_scipy():
    code = "import sys, pdisc; sys.exit('sympy' in sys.modules or 'scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_plain_evolution_loads_no_scipy():
    run = "pdisc.evolve('u_t + u*u_x = u_xx/9', numpy.linspace(0, 2, 33), [0, 0.1], 'sin(pi*x)')"
    code = f"import sys, numpy, pdisc; {run}; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_unbuilt_source_tree_says_so(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "pdisc", ignore=shutil.ignore_patterns("*.so"))
    # Without `site`, an editable install cannot supply the missing module.
    command = [sys.executable, "-S", "-c", "import pdisc"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "not built" in done.stderr
