"""The manual builds, and its code, the docstrings' examples and every script in it run."""

import doctest
import importlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import femdemag as fd
from femdemag.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
SCRIPTS = sorted(path.name for path in (ROOT / "examples").glob("[!_]*.py"))
# Other tests of `make test` cover what these scripts call.
SLOW_SCRIPTS = ("halbach", "paper_", "picture", "shield", "standard_problem_3", "tolerance")


def docstring_examples():
    """The doctests of every module that has any."""
    tests = []
    for path in sorted((ROOT / "femdemag").rglob("*.py")):
        prompts = re.findall(r"^ *>>> ", path.read_text(encoding="utf-8"), re.MULTILINE)
        if prompts:
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            found = doctest.DocTestFinder().find(importlib.import_module(name))
            assert sum(len(test.examples) for test in found) == len(prompts), name
            tests += [test for test in found if test.examples]
    return tests


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    """Work in a folder that holds `meshes/`."""
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual_runs(page, in_a_clone):
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        for line in re.findall(r"^\$ femdemag (.*)", code.replace("\\\n", " "), re.MULTILINE):
            assert main(shlex.split(line)) == 0, line


@pytest.mark.parametrize("test", docstring_examples(), ids=lambda test: test.name)
def test_docstring_examples_give_what_they_show(test, in_a_clone):
    test.globs = {"fd": fd, "np": np, "__name__": "__main__"}  # not the module's own names
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    result = runner.run(test, out=report.append)
    assert result.failed == 0, "".join(report)


@pytest.mark.parametrize(
    "script",
    [pytest.param(s, marks=pytest.mark.slow) if s.startswith(SLOW_SCRIPTS) else s for s in SCRIPTS],
)
def test_examples_run(script, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [script, "--coarse", "--out", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert any(file.stat().st_size for file in tmp_path.glob("*.png"))


def test_the_gallery_shows_every_example():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert [script for script in SCRIPTS if f"(../examples/{script})" not in gallery] == []


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The text of each page of the site, which is built in strict mode."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", str(folder)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    pages = folder.rglob("*.html")
    return {page.relative_to(folder).as_posix(): page.read_text(encoding="utf-8") for page in pages}


def test_the_site_is_complete_and_needs_no_network(site):
    reference = "".join(text for name, text in site.items() if name.startswith("reference/"))
    names = [name for name in fd.__all__ if name != "MU0"]
    names += [
        f"{module}.{name}"
        for module in ("shapes", "states")
        for name in getattr(fd, module).__all__
    ]
    assert [name for name in names if f'id="femdemag.{name}"' not in reference] == []
    for name, text in site.items():
        assert not re.findall(r'<(?:script|link|img)\b[^>]*="(?:https?:)?//[^>]*>', text), name
        prose = re.sub(r"<(code|script)\b.*?</\1>", "", text, flags=re.DOTALL)
        assert not re.findall(r".{0,40}(?:\$|arithmatex).{0,40}", prose), name  # formulas left raw


@pytest.mark.parametrize(
    ("latex", "expected"),
    [
        (r"\mathbf x", "<mi>𝐱</mi>"),
        (r"\boldsymbol{\omega}", "<mi>𝝎</mi>"),
        (r"\mathbb R", "<mi>ℝ</mi>"),
        (r"\mathrm{d}x", '<mi mathvariant="normal">d</mi>'),
        (r"\Delta", '<mi mathvariant="normal">Δ</mi>'),
        (r"H = -u", '<mo form="prefix">−</mo>'),
        (r"\begin{aligned} a &= b \end{aligned}", '<mtd columnalign="right"><mi>a</mi></mtd>'),
    ],
)
def test_formulas_keep_their_style_in_mathml(latex, expected):
    mathml = runpy.run_path(str(ROOT / "scripts" / "site_mathematics.py"))["mathml"]
    assert expected in mathml(latex)
