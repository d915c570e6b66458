"""The package as a whole: what an import loads, the kernel cache, and the order of its layers."""

import ast
import graphlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import femdemag as fd

PACKAGE = Path(fd.__file__).parent
# From the bottom up. A layer imports only from itself and from those before it.
LAYERS = [
    "_version",
    "base",
    "mesh",
    "magnetization",
    "linalg",
    "fem",
    "bem",
    "io",
    "meshing",
    "methods",
    "post",
    "materials",
    "viz",
    "api",
    "shapes",
    "states",
    "studies",
    "cli",
    "__main__",
]


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def imports():
    """Module to the package's modules that it imports, also inside functions."""
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        targets = graph.setdefault(parts, set())
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*parts[: -node.level], *(node.module.split(".") if node.module else ()))
                targets.update([base, *((*base, alias.name) for alias in node.names)])
    return {module: targets & graph.keys() for module, targets in graph.items()}


def test_imports_run_one_way():
    graph = imports()
    del graph["__init__",]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph) > 50
    upward = [
        (module, target)
        for module, targets in graph.items()
        for target in targets
        if LAYERS.index(target[0]) > LAYERS.index(module[0])
    ]
    assert not upward


def test_only_the_public_modules_lie_at_the_top_level():
    names = {path.stem for path in PACKAGE.glob("*.py")}
    assert names == {"__init__", "__main__", "_version", "shapes", "states"}


def foreign_private_names(source):
    """The private names that a module imports, or reads from an object without defining them."""
    nodes = list(ast.walk(ast.parse(source)))
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    defined |= {"_replace", "_asdict", "_fields", "_exit"}  # public in named tuples and in `os`
    used, imported = set(), set()
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            imported.update(alias.name for alias in node.names)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (defined if own else used).add(node.attr)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            used.add(str(getattr(node.args[1], "value", "")))
    names = imported | (used - defined)
    return {name for name in names if name.startswith("_") and not name.startswith("__")}


def test_no_private_name_is_used_across_modules():
    example = "from a import _b\nc._d = getattr(c, '_e')\nself._f = self._f + c._g()"
    assert foreign_private_names(example) == {"_b", "_d", "_e", "_g"}
    found = {
        (str(path.relative_to(PACKAGE)), name)
        for path in PACKAGE.rglob("*.py")
        for name in foreign_private_names(path.read_text(encoding="utf-8"))
        if path.name != "linking.py"  # its names are Numba's
    }
    assert not found


def test_every_public_name_is_documented():
    reference = (PACKAGE.parent / "docs" / "python.md").read_text(encoding="utf-8")
    for name in fd.__all__:
        assert name in reference
        assert getattr(fd, name).__doc__


def test_importing_loads_nothing_heavy_and_changes_nothing():
    python(
        "import logging, os, signal, sys, warnings\n"
        "def state():\n"
        "    return (dict(os.environ), signal.getsignal(signal.SIGINT), warnings.filters[:],\n"
        "            logging.root.handlers[:], logging.root.level)\n"
        "before = state()\n"
        "import femdemag\n"
        "assert state() == before\n"
        "assert not {'gmsh', 'vtkmodules', 'pyvista', 'numba'} & set(sys.modules)\n"
    )


@pytest.mark.skipif(os.name != "posix", reason="relies on POSIX paths")
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_installation_compiles_once(home_is_writable, tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "femdemag", ignore=lambda *_: ["__pycache__"])
    for folder in [copy, *(path for path in copy.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()  # unlike permissions, this stops root too
    home = str(tmp_path / "home") if home_is_writable else "/dev/null/home"
    variables = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(tmp_path)}
    variables.pop("NUMBA_CACHE_DIR", None)
    code = (
        "import logging, numpy\n"
        "from femdemag.base import compilation\n"
        "from femdemag.linalg import sparse\n"
        f"assert sparse.__file__.startswith({str(tmp_path)!r})\n"
        "logging.basicConfig()\n"
        "with compilation.running(1):\n"
        "    assert sparse.inner(numpy.ones(3), numpy.ones(3)) == 3\n"
    )
    first, second = (python(code, cwd=tmp_path, env=variables).stderr for _ in range(2))
    assert "Compiling" in first
    assert second == ""


def test_a_second_process_compiles_no_kernel():
    code = (
        "import logging, femdemag as fd\n"
        "logging.basicConfig()\n"
        "solution = fd.DemagSolver(fd.shapes.box(1, 0.25)).solve(lambda p: 1 + p)\n"
        "solution.flux_density_at([0, 0, 0]), solution.energy_error\n"
    )
    python(code)
    assert python(code).stderr == ""
