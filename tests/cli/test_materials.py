"""--material, --applied and --temperature."""

import re
import shlex
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from cli_support import MS, command, pair  # noqa: F401
from grids import block

import femdemag as fd
from femdemag.cli.checks import check_options
from femdemag.cli.m_options import MagnetizationOptions
from femdemag.cli.magnetization import Magnetizer
from femdemag.cli.parser import build_parser
from femdemag.cli.parts import files_of
from femdemag.cli.settings import job_of
from femdemag.studies.batch.inputs import fingerprint

# ruff: noqa: F811

MESHES = Path(__file__).parents[2] / "meshes"
BALL = 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 5};\n'
ON_A_BALL = "ball.geo --unit mm --mesh-size 2.5 --order 2 --no-estimate"
LINEAR = "H (A/m),B (T)\n1e5,{:.9g}\n"


def given(line):
    args = build_parser().parse_args(["solve", "file", *line.split()])
    return Magnetizer(MagnetizationOptions.from_arguments(args))(pair())


@pytest.mark.parametrize(
    ("text", "constants", "direction"),
    [
        ("N42:z", (1.3, 1.05, 955e3), (0, 0, 1)),
        ("n-42:-x --temperature 70C", (1.222, 1.05, 592.1e3), (-1, 0, 0)),
        ("Br=1.2:0,3,4", (1.2, 1.05, None), (0, 3, 4)),
        ("br=1200mT,µr=1.1,HcJ=900kA/m:y", (1.2, 1.1, 9e5), (0, 1, 0)),
    ],
)
def test_spellings_of_a_magnet(text, constants, direction):
    for magnet in given(f"--material {text}"), given(f"--material top={text} -M 0,0,1e6")[2]:
        assert (magnet.Br, magnet.mu_r, magnet.HcJ) == pytest.approx(constants)
        assert tuple(magnet.direction) == direction


def test_tables_states_and_files_of_directions(command):
    Path("a=b:c.csv").write_text(LINEAR.format(1))
    both = given("--material low=a=b:c.csv --material top=Y30:vortex:axis=x:center=0,0,20")
    assert list(both[1].B) == [0, 1]
    along = both[2].direction(np.array([[0.0, 0.9, 20]]))[0]
    assert along / np.linalg.norm(along) == pytest.approx([0, 0, 1], abs=1e-3)
    for length in 1, MS:
        np.save("m.npy", np.tile([0, length, 0], (len(pair().points), 1)))
        along = given("--material N42:m.npy").direction
        assert (along[:, 1] > 0).all() and not along[:, ::2].any()


MISTAKES = {
    "--material N43:z": "Did you mean",
    "--material disc=N42": "disc=N42:z",
    "--material N42:up": "no direction",
    "--material N42:0,0,0": "is zero",
    "--material TEAM13:z": "Leave out the direction",
    "--material plate=steel.csv -M 0,0,1e6": "steel.csv does not exist",
    "--material mu_r=1000": "Nothing magnetizes",
    "--material Br=1.3,Hc=9e5:z": "unknown or repeated",
    "--material Br=1e6A/m:z": "wrong unit",
    "--material HcJ=9e5": "needs Br",
    "--material N42:z -M 0,0,1e6": "both an M and a material",
    "--material a=N42:z --material a=TEAM13": "twice",
    "--material N42:z --ms 8e5": "Leave out --ms",
    "--material N42:z --temperature 293": "do not reach",
    "--material Br=1.3:z --temperature 80": "would change nothing",
    "-M 0,0,1e6 --applied 0,0,10 mT": "Write --applied 0,0,10mT",
    "-M 0,0,1e6 --applied 0,10mT --probe 0,0,0": "2 coordinates",
}


def test_mistakes_are_reported_before_numerical_libraries_load():
    script = (
        "import sys; from femdemag.cli import main\n"
        "for line in sys.argv[1:]:\n"
        "    assert main(['solve', 'part.step', *line.split()]) == 2\n"
        "print({'numba', 'scipy', 'numpy', 'gmsh'} & set(sys.modules))"
    )
    ran = subprocess.run([sys.executable, "-c", script, *MISTAKES], capture_output=True, text=True)
    assert ran.stdout == "set()\n", ran.stderr
    messages = ran.stderr.split("femdemag: error:")[1:]
    for words, message in zip(MISTAKES.values(), messages, strict=True):
        assert words in message


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve bad.geo --material mu_r=0.5 --applied 0,0,1e3", "diamagnets"),
        ("force bad.geo --material loop.csv --applied 0,0,1e3", "not monotone"),
        ("batch bad.geo --material loop.csv --applied 0,0,1e3 -o t.csv", "not monotone"),
        ("batch cube.vtu --sweep material TEAM13 s.csv --applied 0,0,1e3 -o s.csv", "an input"),
        ("solve cube.vtu --material s.csv --applied 0,0,9 --probe 0,0,0 --probe-output s.csv",
         "an input"),
        ("series pair.vtu --material top=s.csv -o s.pvd --table s.csv", "an input"),
        ("series pair.vtu --material TEAM13 -o s.pvd", "Name the region"),
        ("solve square.vtu --material N42:z", "leaves the plane"),
        ("solve cube.vtu --material N42:z --applied 0,1e3", "3 coordinates"),
    ],
)  # fmt: skip
def test_other_mistakes_come_before_the_mesh_or_the_solve(command, line, words):
    Path("bad.geo").write_text("Sphere(;\n")
    Path("loop.csv").write_text("H (A/m),B (T)\n100,1\n200,1.2\n100,1.1\n")
    Path("s.csv").write_text(LINEAR.format(1))
    ran = command(line)
    assert ran.status == 2 and words in ran.err


def test_a_ball_of_a_grade_has_the_operating_point_of_the_closed_form(command):
    Path("ball.geo").write_text(BALL)
    line = f"solve {ON_A_BALL} --material ball=N42:z --temperature 70 --applied 0,0,100kA/m"
    report = command.json(f"{line} --probe 0,0,0")
    H = (3e5 - 1.222 / fd.MU0) / 3.05
    B = 1.222 + 1.05 * fd.MU0 * H
    (point,) = report["operating_points"]
    assert (point["H"], point["B"]) == pytest.approx((H, B), rel=3e-3)
    assert (point["demagnetized"], point["saturated"]) == (0, None)
    assert report["probes"][0]["B"][2] == pytest.approx(B, rel=3e-3)
    assert report["applied"] == [0, 0, 1e5] and report["equilibrium"]["newton_steps"] == 0
    text = command(line).out
    for words in "N42 at 70 °C, Br = 1.222 T", "Applied  ", "Equilibrium  ", "permeance":
        assert words in text


def test_an_applied_field_turns_a_lone_magnet(command):
    (entry,) = command.json("force cube.vtu -M 0,0,1e6 --applied 10mT,0,0")["forces"]
    assert entry["torque"] == pytest.approx([0, MS * 8e-9 * 0.01, 0], rel=1e-4, abs=1e-12)


def test_a_part_with_nothing_is_air_and_iron_draws_no_warning_on_the_energy(command):
    (warning,) = command.json("force pair.vtu --material low=N42:z")["warnings"]
    assert "top, so that is air" in warning
    assert command.json("solve cube.vtu --material mu_r=1000 --applied 0,0,1e3")["warnings"] == []


def test_the_fingerprint_of_a_job_sees_every_input(command):
    def key(options):
        line = f"solve cube.vtu pair.vtu --material cube=N42:z --material pair=s.csv {options}"
        args = build_parser().parse_args(line.split())
        M = Magnetizer(MagnetizationOptions.from_arguments(args))
        return fingerprint(job_of(args, files_of(args), M), {})[0]

    def in_python(**constants):
        return fingerprint(fd.Job("cube.vtu", {1: fd.SoftMagnet(**constants)}), {})[0]

    Path("s.csv").write_text(LINEAR.format(1))
    changes = ["", "--move cube=0,0,1", "--move cube=0,0,1cm", "--rotate cube=x:1"]
    keys = [key(change) for change in [*changes, "--applied 0,0,9", "--temperature 30"]]
    assert key("") == keys[0]
    Path("s.csv").write_text(LINEAR.format(2))
    keys.append(key(""))
    fd.Magnet(*block(3, 2), unit="mm").save("pair.vtu")
    keys += [key(""), in_python(mu_r=2), in_python(H=[1], B=[1]), in_python(H=[1], B=[2])]
    assert len(set(keys)) == len(keys) and in_python(H=[1], B=[2]) == keys[-1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--sweep rotate a=x:0 a=x:90", "turns the shape, but not the direction"),
        ("--sweep rotate a=z:0 a=z:90", None),
        ("--sweep rotate b=x:0 b=x:90", None),
        ("--applied 0,0,0.5", "Add T or mT"),
        ("--applied 0,0,0.5A/m", None),
    ],
)
def test_likely_misunderstandings_draw_a_warning(options, words):
    line = f"batch a.step b.step --material a=N42:z -o t.csv {options}"
    with pytest.warns(fd.FemdemagWarning, match=words) if words else nullcontext():
        check_options(build_parser().parse_args(line.split()))


@pytest.mark.slow
def test_a_batch_sweeps_materials_and_sees_a_table_change(command):
    Path("ball.geo").write_text(BALL)
    line = f"batch {ON_A_BALL} --sweep material mu_r=4 s.csv --workers 1 -o t.csv --plot t.svg"
    for mu_r, applied, reused in (7, 1e3, 0), (10, 1e3, 1), (10, 2e3, 0):
        Path("s.csv").write_text(LINEAR.format(mu_r * fd.MU0 * 1e5))
        report = command.json(f"{line} --applied 0,0,{applied}")
        inner = [row["1 operating H (A/m)"] for row in report["rows"]]
        assert inner == pytest.approx([applied / 2, 3 * applied / (mu_r + 2)], rel=3e-3)
        assert report["reused"] == reused


def test_a_series_keeps_its_iron_from_frame_to_frame(command):
    magnet = pair()
    np.save("m.npy", [np.tile([0, 0, M], (len(magnet.points), 1)) for M in (MS, -MS)])
    report = command.json("series pair.vtu m.npy --material top=mu_r=2 --applied 0,0,500 -o s.pvd")
    dipole = MS * 8 / (2 * np.pi * 20**3)
    first, second = (points[0]["H"] for points in report["operating_points"])
    assert first / second == pytest.approx((500 + dipole) / (500 - dipole), rel=1e-2)


def test_python_jobs_and_series_take_materials_and_fields(tmp_path):
    table = tmp_path / "s.csv"
    table.write_text(LINEAR.format(1))
    square = fd.Magnet(*block(2, 4, dim=2), unit="mm")
    job = fd.Job(square, fd.material(table), applied=(1e3, 0))
    with pytest.raises(fd.FileError, match="overwrite an input"):
        fd.run_batch([job], table)
    frames = [fd.SoftMagnet(mu_r=1)] * 2
    series = fd.solve_series(square, frames, tmp_path / "s.pvd", applied=[[1e3, 0], [0, 2e3]])
    np.testing.assert_allclose(series.mean_H, [[1e3, 0], [0, 2e3]], atol=1e-6)
    with pytest.raises(fd.InputError, match="2 frames and 1 applied fields"):
        fd.solve_series(square, frames, tmp_path / "s.pvd", applied=[[1e3, 0]])


@pytest.mark.slow
def test_a_disc_pulls_on_a_plate_as_on_its_image(command):
    files = [MESHES / "disc.step", MESHES / "plate.step"]
    line = "force --move disc=0,0,1 -M disc=0,0,1.3T --material plate=mu_r=1001"
    report = command.json(line, *files)
    assert report["order"] == 2
    # χ/(χ + 2) πR²J²/µ0 ∫ J₁(kR)² (1 − exp(−kL))² exp(−2kg) dk/k, for a half-space
    pulls = [entry["force"][2] for entry in report["forces"]]
    assert pulls == pytest.approx([-12.823, 12.823], rel=0.015)


@pytest.mark.slow
def test_the_tutorial_gives_the_curve_that_it_shows(command):
    page = (MESHES.parent / "docs" / "pull.md").read_text(encoding="utf-8").replace("\\\n", " ")
    Path("meshes").symlink_to(MESHES)
    lines = re.findall(r"^femdemag (.*)", page, re.MULTILINE)
    sweep, single = (command.json("", *shlex.split(line)) for line in lines)
    pulls = np.array([row["plate force z (N)"] for row in sweep["rows"]])
    # At 0, 0.5, 1 and 2 mm, against a fixed 1.3 T over a half-space: N42 recoils a little.
    shares = pulls[[0, 2, 3, 4]] / [33.16, 18.961, 12.823, 6.612]
    assert ((shares > 0.94) & (shares < 1)).all()
    assert single["forces"][1]["force"][2] == pytest.approx(pulls[3], rel=1e-4)
    assert Path("pull.png").stat().st_size
