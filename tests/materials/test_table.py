"""The built-in materials."""

import re
from pathlib import Path

import pytest

import femdemag as fd
from femdemag.materials.table import GRADES, STEELS

UP = (0, 0, 1)


def test_a_grade_follows_its_data_sheet():
    cold = fd.material("N42", UP)
    assert (cold.Br, cold.HcJ, cold.mu_r, cold.name) == (pytest.approx(1.3), 955e3, 1.05, "N42")
    hot = fd.material("N42", UP, temperature=70)
    assert (hot.Br, hot.HcJ) == pytest.approx((1.3 * 0.94, 955e3 * 0.62))
    ferrite = fd.material("C8", UP, temperature=-30)  # the cold lowers a ferrite's coercivity
    assert (ferrite.Br, ferrite.HcJ) == pytest.approx((0.3875 * 1.1, 242e3 * 0.825))


@pytest.mark.parametrize(
    ("given", "name"),
    [("n-42 sh", "N42SH"), ("smco26hs", "SmCo 26HS"), ("C5", "Y30"), ("y30 (c5)", "Y30")],
)
def test_names_are_forgiving(given, name):
    assert fd.material(given, UP).name == name


def test_steels_and_files(tmp_path):
    assert fd.material("team-20").B[-1] == 2.3
    file = tmp_path / "mild.csv"
    file.write_text("H (kA/m),B (T)\n1,1.2\n")
    assert list(fd.material(file).H) == list(fd.material(str(file)).H) == [0, 1000]
    with pytest.raises(fd.FileError, match="does not exist"):
        fd.material("missing.csv")
    with pytest.warns(fd.FemdemagWarning, match="no temperature data"):
        fd.material("TEAM 13", temperature=80)


def test_too_much_heat_draws_a_warning():
    fd.material("N42", UP, 80)
    with pytest.warns(fd.FemdemagWarning, match="at most 80 °C"):
        fd.material("N42", UP, 81)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("N43", UP), r"Did you mean N4.*TEAM 20"),
        (("N42",), "Add a direction"),
        (("TEAM 13", UP), "Leave out the direction"),
        (("N42", UP, 293), "from -100 to 138 °C"),
        (("Y30", UP, -196), "from -100 to 350 °C"),
        (("N42", UP, float("nan")), "do not reach"),
        (("N42", UP, "hot"), "must be a number"),
        ((42, UP), "is text"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(fd.InputError, match=words):
        fd.material(*arguments)


def test_the_manual_states_the_table():
    page = (Path(__file__).parents[2] / "docs" / "material-data.md").read_text(encoding="utf-8")
    for name, grade in GRADES.items():
        row = re.search(rf"^\| {name}(?:, C5)? \|(.*)", page, re.MULTILINE)[1]
        stated = [float(cell.replace("−", "-")) for cell in row.split("|")[:5]]
        magnet = fd.material(name, UP)
        assert stated == pytest.approx([magnet.Br, magnet.HcJ / 1e3, *grade[2:]])
    assert all(name in page for name in STEELS)
