"""Several files, --move and --rotate, and the picture of a batch."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from cli_support import MS, command  # noqa: F401

import femdemag as fd
from femdemag.cli import curves
from femdemag.cli.checks import assemblies_of
from femdemag.cli.parser import build_parser

# ruff: noqa: F811

MESHES = Path(__file__).parents[2] / "meshes"
TWO = "low=cube.vtu top=cube.vtu"


@pytest.mark.parametrize(
    ("options", "centroid"),
    [
        ("--move top=0,0,5", [0, 0, 5]),
        ("--move top=-0.5,0,1cm", [-5, 0, 10]),
        ("--move top=5,0,0 --rotate top=z:90", [0, 5, 0]),
        ("--rotate top=z:90 --move top=5,0,0", [5, 0, 0]),
        ("--move top=5,0,0 --rotate top=0,0,2,90", [0, 5, 0]),
        ("--move top=5,0,0 --rotate -Z,90deg", [0, -5, 0]),
        ("--move top=5,0,0 --rotate top=1,1,1:120", [0, 5, 0]),
        ("--rotate top=x:180:0,0,3000um", [0, 0, 6]),
        ("--unit um --move top=0,0,5mm", [0, 0, 5000]),
    ],
)
def test_parts_are_placed_in_the_order_given(command, options, centroid):
    report = command.json(f"info {TWO} {options}")
    assert report["parts"] == [{"name": name, "file": "cube.vtu"} for name in ("low", "top")]
    assert [region["names"] for region in report["regions"]] == [["low"], ["top"]]
    assert report["bodies"][1]["centroid"] == pytest.approx(centroid, abs=1e-9)


def test_step_files_are_meshed_together_and_saved(command):
    files = [MESHES / "disc.step", MESHES / "plate.step"]
    report = command.json("mesh --mesh-size 0.8cm -o both.vtu", *files)
    assert len(report["bodies"]) == 1
    assert report["regions"][1]["volume"] == pytest.approx(40 * 40 * 6e-9)
    assert fd.Magnet.from_file("both.vtu").region_names == {"disc": 1, "plate": 2}


def test_distant_parts_act_as_dipoles(command):
    report = command.json(f"force {TWO} --move top=0,0,20 -M 0,0,1e6")
    pull = 3 * fd.MU0 * (MS * 8e-9) ** 2 / (2 * np.pi * 0.02**4)
    found = {entry["name"]: entry["force"][2] for entry in report["forces"]}
    assert found == pytest.approx({"low": pull, "top": -pull}, rel=1e-3)
    mutual = command.json(f"tensor {TWO} --move top=0,0,20 --mutual")["mutual"][1]
    assert mutual["tensor"][2][2] == pytest.approx(-8 / (2 * np.pi * 20**3), rel=1e-2)


def test_force_takes_a_part_of_several_regions_as_one(command):
    report = command.json("force cube.vtu --move cube=9,0,0 pair.vtu -M 0,0,1e6")
    assert [entry["name"] for entry in report["forces"]] == ["cube", "pair"]


def test_a_part_without_a_unit_draws_a_warning(command):
    (warning,) = command.json("info cube.vtu bare.mesh --move bare=0,0,5000")["warnings"]
    assert warning.startswith("bare.mesh states no length unit") and "--unit" in warning


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("info cube.vtu cube.vtu", "first=cube.vtu second=cube.vtu"),
        (f"info {TWO}", "'low'"),  # they overlap
        (f"info {TWO} --move tpo=0,0,5", "'top'"),
        (f"info {TWO} --move top=0 0 5", "Write --move top=0,0,5"),
        (f"info {TWO} --move top=0,0,5furlongs", "Unknown length unit"),
        (f"info {TWO} --rotate top=90", "AXIS:DEGREES"),
        (f"info {TWO} --rotate top=0,0,0:90", "no axis"),
        (f"info {TWO} --step 1", "--step"),
        ("mesh cube.vtu top=pair.vtu -o pair.vtu", "overwrite an input"),
        ("solve cube.vtu pair.vtu -M 0,0,1e6 -o pair.vtu", "overwrite an input"),
        ("batch cube.vtu -M 0,0,1e6 -o t.csv --plot t.png", "Add --sweep"),
        ("batch cube.vtu --sweep M 0,0,1e6 0,1e6,0 -o t.csv --plot t.bmp", ".png"),
    ],
)
def test_mistakes(command, line, words):
    ran = command(line)
    assert ran.status == 2 and words in ran.err


@pytest.mark.parametrize(
    ("options", "magnets"),
    [
        ("-M 0,0,1e6", 2),
        ("-M a=0,0,1e6 --force-on a", 2),  # both files may have a region of that name
        ("-M 0,0,1e6 --move 0,0,1", 2),
        ("-M 0,0,1e6 --combine", 1),
        ("-M 0,0,1e6 --sweep move b=0,0,1 b=0,0,2", 1),
        ("-M a=0,0,1e6 --sweep material b=TEAM13 b=TEAM20", 1),
    ],
)
def test_the_files_of_a_batch_are_combined_only_if_the_options_say_so(options, magnets):
    args = build_parser().parse_args(f"batch a.step b.step -o t.csv {options}".split())
    assert len(assemblies_of(args)) == magnets


def test_a_batch_sweeps_a_gap_draws_it_and_resumes(command, monkeypatch):
    drawn = []
    plot = curves.plot_curves
    monkeypatch.setattr(curves, "plot_curves", lambda *given: drawn.append(plot(*given)))
    shutil.copy("cube.vtu", "top.vtu")
    line = "batch cube.vtu top.vtu -M 0,0,1e6 --force-on top -o t.csv --plot t.png --workers 1"
    report = command.json(f"{line} --sweep move top=0,0,30 top=0,0,20")
    assert report["written"] == ["t.csv", "t.png"] and Path("t.png").stat().st_size
    (axes,) = drawn[0].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("move top along z (mm)", "force on top (N)")
    (curve,) = axes.containers
    gaps, forces = curve.lines[0].get_data()
    assert (curve.get_label(), list(gaps), curve.has_yerr) == ("Fz", [20, 30], True)
    dipoles = -3 * fd.MU0 * (MS * 8e-9) ** 2 / (2 * np.pi * np.array([0.02, 0.03]) ** 4)
    assert list(forces) == pytest.approx(dipoles, rel=1e-3)
    assert command.json(f"{line} --sweep move top=0,0,30 top=0,0,20")["reused"] == 2


@pytest.mark.parametrize(
    ("name", "texts", "title", "places"),
    [
        ("move", "a=-1,0,2cm a=1e1,0,2cm", "move a along x (cm)", [-1, 10]),
        ("rotate", "a=x:0 a=x:22.5", "rotate a about x (degrees)", [0, 22.5]),
        ("rotate", "0,0,1,0 0,0,1,45", "rotate about 0,0,1 (degrees)", [0, 45]),
        ("applied", "0,1,0mT 0,2,0mT", "applied along y (mT)", [1, 2]),
        ("temperature", "-20 80", "temperature (°C)", [-20, 80]),
        ("material", "p=mu_r=10 p=mu_r=1e3", "material p=mu_r=…", [10, 1000]),
        ("material", "N35:z N42:z", "material", ["N35:z", "N42:z"]),
        ("move", "0,0,5mm 0,0,1cm", "move", ["0,0,5mm", "0,0,1cm"]),
        ("M", "1e6,0,0 0,0,1e6", "M", ["1e6,0,0", "0,0,1e6"]),
    ],
)
def test_the_axis_of_the_picture_is_the_number_that_varies(name, texts, title, places):
    found = curves.abscissa(name, texts.split(), "mm")
    assert (found[0], list(found[1].values())) == (title, places)
