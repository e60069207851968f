"""The list, against physics and against values that it was not made from."""

import numpy as np
import pytest

from fpsw.rest_frequencies import SPECIES, built_in, spelling, transitions, transitions_at

GHZ = {line.name: line.ghz for line in built_in()}
# B in MHz, of the JPL catalogue for the first three.
PUBLISHED_B = {"CO": 57635.968, "13CO": 55101.011, "C18O": 54891.420, "HCN": 44315.9755}


def rotor(species):
    """B, and the largest residual, in MHz, of 2BJ - 4DJ^3 and for CO a sextic term."""
    mhz = np.array([line.ghz for line in built_in() if line.species == species]) * 1e3
    j = np.arange(1.0, len(mhz) + 1)
    terms = np.column_stack([2 * j, -4 * j**3, j**3 * ((j + 1) ** 3 - (j - 1) ** 3)])
    terms = terms[:, : 3 if species == "CO" else 2]
    constants = np.linalg.lstsq(terms, mhz, rcond=None)[0]
    return constants[0], np.abs(mhz - terms @ constants).max()


@pytest.mark.parametrize("species", ["CO", "13CO", "C18O", "C17O", "HCN", "HCO+", "HNC", "CS"])
def test_ladders_follow_their_rotational_constants(species):
    b, residual = rotor(species)
    assert residual < 0.03 and b == pytest.approx(PUBLISHED_B.get(species, b), abs=0.002)


@pytest.mark.parametrize("species", ["N2H+", "H13CN", "H13CO+", "SiO"])
def test_so_do_the_rarer_ones_within_300_m_s(species):
    mhz = np.array(
        [own.ghz for own in built_in() if own.species == species and "v=" not in own.name]
    )
    j = np.arange(1.0, len(mhz) + 1)
    smooth = j * np.polyval(np.polyfit(j**2, mhz / j, 1), j**2)
    np.testing.assert_allclose(mhz, smooth, rtol=1e-6)


@pytest.mark.parametrize(
    ("upper", "ghz"), [(10, 90.979023), (11, 100.076392), (12, 109.173634), (26, 236.5127888)]
)
def test_the_formula_for_hc3n_is_within_30_khz_of_the_catalogues(upper, ghz):
    assert GHZ[f"HC3N({upper}-{upper - 1})"] == pytest.approx(ghz, abs=3e-5)


def test_minor_lines_get_no_window_in_a_far_source_unless_asked_for():
    def species(redshift, chosen=None):
        return {line.species for line in transitions_at(redshift, chosen, {})}

    assert {"SiO", "CH3OH", "Halpha"} <= species(0) and species(2, ["SiO"]) == {"SiO"}
    assert "CO" in species(2) and not species(2) & {"SiO", "CH3OH", "Halpha"}


def test_isotopologues_scale_with_reduced_mass():
    def reduced(carbon, oxygen):
        return carbon * oxygen / (carbon + oxygen)

    ratio = reduced(12, 15.994915) / reduced(12, 16.999132)
    assert rotor("C17O")[0] / rotor("CO")[0] == pytest.approx(ratio, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "ghz"),
    [
        ("H30alpha", 231.900928),
        ("He30alpha", 231.99543),
        ("C30alpha", 232.016636),
        ("H42alpha", 85.688390),
        ("H58alpha", 32.852196),
    ],
)
def test_recombination_lines_are_within_30_m_s_of_published_ones(name, ghz):
    assert GHZ[name] == pytest.approx(ghz, rel=1e-7)


def test_sum_rules_and_wavelengths():
    assert GHZ["OH(1612)"] + GHZ["OH(1720)"] == pytest.approx(
        GHZ["OH(1665)"] + GHZ["OH(1667)"], abs=1e-6
    )
    microns = {"[CII]": 157.741, "[CI](1-0)": 609.135, "[CI](2-1)": 370.415, "HI": 211_061.14}
    for name, micron in microns.items():
        assert 299_792.458 / GHZ[name] == pytest.approx(micron, rel=3e-6)


def test_names_are_unique_and_the_user_can_add_and_replace():
    assert len(GHZ) == len(built_in()) and all(spelling(name) == name for name in (*GHZ, *SPECIES))
    assert spelling("h103α") == "H103alpha" and spelling("ci") == "[CI]"
    own = transitions(["HI", "CO(1-0)"], {"SiO(2-1)": 86.84696, "HI": 1.42})
    assert {t.name: t.ghz for t in own} == {
        "CO(1-0)": 115.2712018,
        "SiO(2-1)": 86.84696,
        "HI": 1.42,
    }
