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


@pytest.mark.parametrize("species", ["N2H+", "H13CN", "H13CO+"])
def test_so_do_the_rarer_ones(species):
    assert rotor(species)[1] < 0.03


@pytest.mark.parametrize(
    ("name", "ghz", "mhz_apart"),
    [
        ("HC3N(10-9)", 90.979023, 0.03),
        ("HC3N(11-10)", 100.076392, 0.03),
        ("HC3N(12-11)", 109.173634, 0.03),
        ("HC3N(26-25)", 236.5127888, 0.03),
        # SiO's constants are from CDMS's 2-1 and 6-5. These are JPL's, which are older and rougher.
        ("SiO(1-0)", 43.42376, 0.1),
        ("SiO(3-2)", 130.26861, 0.1),
        ("SiO(5-4)", 217.10498, 0.1),
        ("SiO(8-7)", 347.330631, 0.1),
    ],
)
def test_computed_ladders_agree_with_the_catalogues(name, ghz, mhz_apart):
    assert GHZ[name] == pytest.approx(ghz, abs=mhz_apart / 1e3)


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
