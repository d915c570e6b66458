"""B-H tables as vendors publish them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import femdemag as fd

H = np.array([0, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 1e5])
B = np.array([0, 0.061, 0.117, 0.217, 0.452, 0.705, 0.98, 1.282, 1.432, 1.706])
OERSTED = 79.57747155
FIELDS = {"A/m": 1, "kA/m": 1e3, "A/cm": 100, "Oe": OERSTED, "kOe": 1e3 * OERSTED}
FLUXES = {"T": 1, "mT": 1e-3, "G": 1e-4, "kG": 0.1}


def rows(*columns, mark=","):
    return "".join(mark.join(f"{x:.10g}" for x in row) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "steel.csv").write_text(text, encoding=encoding)
        return fd.SoftMagnet.from_csv(tmp_path / "steel.csv")

    return read


def assert_is_the_steel(steel):
    np.testing.assert_allclose([steel.H, steel.B], [H, B], rtol=1e-8)


@given(
    field=st.sampled_from(list(FIELDS)),
    flux=st.sampled_from(list(FLUXES)),
    name=st.sampled_from("BJ"),
    style=st.sampled_from(["{} ({})", "{} [{}]", "{}_{}", "{} / {}", "{} in {}", "two rows"]),
    order=st.permutations(range(3)),
    mark=st.sampled_from(",;\t"),
    step=st.sampled_from([1, -1]),
    title=st.sampled_from(["", "Steel M270-35A\n\n", "# measured at 50 Hz\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_units_and_order_read_back(
    read, field, flux, name, style, order, mark, step, title, encoding
):
    values = [H / FIELDS[field], (B - fd.MU0 * H * (name == "J")) / FLUXES[flux], 900 - 400 * B]
    labels = [[("H", field), (name, flux), ("µr", "-")][k] for k in order]
    lines = zip(*labels, strict=True)
    if style != "two rows":
        lines = [[style.format(*label) for label in labels]]
    body = rows(*(values[k][::step] for k in order), mark=mark)
    header = "".join(mark.join(line) + "\n" for line in lines)
    text = title + header + (body.replace(".", ",") if mark == ";" else body)
    assert_is_the_steel(read(text, encoding))


@pytest.mark.parametrize(
    ("header", "field", "flux"),
    [
        ("H_A_per_m,B_T", 1, 1),
        ('"H (A_per_meter)","B (tesla)"', 1, 1),
        ("Magnetic field strength H/(kA·m⁻¹),Magnetic flux density B/mT", 1e3, 1e-3),
        ("Magnetizing Force (Oersteds),Induction (Kilogausses)", OERSTED, 0.1),
        ("Hpeak [At/m],Bpeak [Wb/m²]", 1, 1),
        ('"H, A/cm","B, Gs"', 100, 1e-4),
        ("Feldstärke,Flussdichte\nH,B\n[kA/m],[T]", 1e3, 1),
        ("Material,1010\nHc (A/m),40\nH (A/m),B at 50 Hz (T)", 1, 1),
        ("# H(Oe) B(G)", OERSTED, 1e-4),
        ("% H in kOe; B in kG", 1e3 * OERSTED, 0.1),
        ("Oe,kG", OERSTED, 0.1),
        ("H (k A/m),B (K G),Remarks", 1e3, 0.1),
        ("µ0H (mT),B (T)", 1e-3 / fd.MU0, 1),
    ],
)
def test_spellings_of_the_header(read, header, field, flux):
    assert_is_the_steel(read(f"{header}\n{rows(H / field, B / flux)}"))


def test_further_columns_and_notes_are_left_out(read):
    header = ",J (T),Loss (W/kg),B/H (G/Oe),H rms (A/m),H (A/m),B (T),T (°C)\n"
    body = rows(range(len(H)), B - fd.MU0 * H, B, B, 0.7 * H, H, B, 20 + 0 * H)
    assert_is_the_steel(read(f"{header}{body}Typical values\n"))
    assert_is_the_steel(read("H A/m B T\n" + rows(H, B, mark=" ")))
    assert_is_the_steel(read("H (A/m),M (kA/m)\n" + rows(H, (B / fd.MU0 - H) / 1e3)))


@pytest.mark.parametrize("text", [rows(H, B), rows(B, H), "B,H\n" + rows(B, H)])
def test_missing_units_are_assumed_if_nothing_else_fits(read, text):
    with pytest.warns(fd.FemdemagWarning, match="as H in A/m and column . as B in T"):
        assert_is_the_steel(read(text))


def test_a_name_that_is_not_understood_draws_a_warning(read):
    with pytest.warns(fd.FemdemagWarning, match="was taken as B"):
        assert_is_the_steel(read("H (A/m),磁通密度 (T)\n" + rows(H, B)))


@given(
    field=st.sampled_from(list(FIELDS)), flux=st.sampled_from(list(FLUXES)), n=st.integers(2, 10)
)
def test_other_units_are_never_guessed(read, field, flux, n):
    if (field, flux) != ("A/m", "T"):
        with pytest.raises(fd.FileError, match="Put a header such as"):
            read(rows(H[:n] / FIELDS[field], B[:n] / FLUXES[flux]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows(H[:6], B[:6]), "leave that open"),  # might be in Oe
        ("All fields in Oe\n" + rows(H, B), "leave that open"),
        (rows(H, B, B), "none is named"),
        ("H (A/m),B 50 Hz (T),B 400 Hz (T)\n" + rows(H, B, B), "several columns of B"),
        ("J (T),H 20 °C (A/m),H 80 °C (A/m)\n" + rows(B, H, H), "several columns of H"),
        ("H (A/m),B (T),\n,50 Hz,400 Hz\n" + rows(H, B, B), "another curve"),
        ("H (A/m),mu_r\n" + rows(H, B), "no column of B"),
        ("H (A/m),Permeability\n" + rows(H, B), "no column of B"),
        ("H (A/in),B (T)\n" + rows(H, B), "no known unit of H"),
        ("H (10³ A/m),B (T)\n" + rows(H, B), "no known unit of H"),
        ("H (A/m),B (0.1 T)\n" + rows(H, B), "no known unit of B"),
        ("H (A/m),B (µT)\n" + rows(H, B), "no known unit of B"),
        ("H (A/m),B (m T)\n" + rows(H, B), "no known unit of B"),
        ("H (T),B (A/m)\n" + rows(B, H), "no known unit of H"),
        ("H (A/m),B (T)\n" + rows(B, H), "no material reaches"),
        ("H (A/m),B (T)\n" + rows(H, B) + rows(H[::-1], B[::-1] + 0.1), "not monotone"),
        ("H (A/m),B (T)\n100,1\n200,0.9\n300,1.2\n", "lines 2 and 3"),
        ("H (A/m),B (T)\n-9e5,0\n0,1.2\n", "hysteresis"),
        ("H (A/m),B (T)\n0,0.8\n100,1.2\n", "hysteresis"),
        ("H (A/m),B (T)\n100,1\n200,\n", "line 3"),
    ],
    ids=lambda value: value.split("\n")[0],
)
def test_refusals_name_the_cause(read, text, words):
    with pytest.raises(fd.FileError, match=words):
        read(text)
