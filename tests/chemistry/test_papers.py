"""The three papers' tables."""

from collections import Counter

import pytest

from spmsd import analysis
from spmsd.chemistry.formula import ELECTRON_MASS, neutral_mass, parse_ion
from spmsd.chemistry.traits import traits_of
from spmsd.particle.instruments import PRESETS
from spmsd.pipeline.settings import CalibrationSettings

LIBRARY = CalibrationSettings().load_library()
TRAITS = traits_of(LIBRARY)

SHI_TABLE_1 = {
    "Li+": {6.015: 0.082, 7.015: 1},
    "C+": {11.999: 1, 13.003: 0.011},
    "NH3+": {17.026: 1, 18.023: 0.004},
    "Mg+": {23.984: 1, 24.985: 0.127, 25.982: 0.140},
    "C2H4+": {28.030: 1, 29.034: 0.021},
    "N2H+": {29.013: 1, 30.010: 0.007},
    "CH3O+": {31.018: 1, 32.021: 0.011},
    "C3+": {35.999: 1, 37.003: 0.032},
    "C3H2+": {38.015: 1, 39.018: 0.032},
    "K+": {38.963: 1, 40.961: 0.072},
    "Ca+": {39.962: 1, 43.955: 0.022},
    "Ni+": {57.935: 1, 59.930: 0.385, 61.928: 0.05},
    "Cu2+": {125.859: 1, 127.857: 0.889, 129.855: 0.199},  # The paper prints 0.120; (0.3085 / 0.6915)^2 is 0.199.
    "Hg+": {197.967: 0.334, 198.968: 0.565, 199.968: 0.774, 200.970: 0.441, 201.971: 1, 203.973: 0.230},
    "Pb+": {205.974: 0.460, 206.976: 0.422, 207.977: 1},
}
# The paper has mercury's earlier abundances (199Hg 16.87 %, 202Hg 29.86 %). Newer molmass has revised ones
# (16.94 % and 29.74 %), which move that ratio by 0.005.
RATIO_TOLERANCES = {"Hg+": 0.006}
SHI_TABLE_S3 = [
    ("Mg+", "C2+", 0.0150, 625.0, 2400), ("Al+", "C2H3+", 0.0419, 1551, 967.5), ("Ca+", "NaOH+", 0.0300, 750.7, 1998),
    ("K+", "C2HN+", 0.0473, 1212, 1237), ("Ti+", "C4+", 0.0521, 1085, 1382), ("V+", "C4H3+", 0.0795, 1558, 962.7),
    ("Mn+", "C3H3O+", 0.0803, 1460, 1028), ("Cu+", "C5H3+", 0.0939, 1490, 1007), ("Sn+", "C10+", 0.0979, 815.8, 1838),
    ("SO-", "C4-", 0.0330, 687.5, 2183), ("Br-", "PO3-", 0.0402, 509.1, 2946),
]  # fmt: skip
# Ion, measured m/z and theoretical m/z, which leaves out the electron. Tables 2 and then 3.
ZHU_TABLES = """
Na+ 22.993 22.98977 Mg+ 23.9829 23.98505 C2H3+ 27.0267 27.02348 K+ 38.9672 38.96371 Ca+ 39.9711 39.96259
CS+ 43.9614 43.9721 Na2+ 45.983 45.97954 SiO2+ 59.9569 59.96677 C6+ 71.9872 72 Na2Cl+ 80.9438 80.94839
K2Cl+ 112.898 112.89627 Na3Cl2+ 138.89 138.90702 Na3Cl[37Cl]+ 140.897 140.90407 CH3- 15.0344 15.02348
Cl- 34.9641 34.96885 CNO- 41.9864 41.99799 C2H- 25.0163 25.00783 C3H2- 38.0024 38.01565 HCO2- 44.9883 44.99767
C4H- 49.002 49.00783 NaCl- 57.9574 57.95865 SO2- 63.9574 63.96191 SiO3- 75.9498 75.96196 SO3- 79.9547 79.95683
[81Br]- 80.9015 80.91629 NaPO2- 85.9484 85.95337 CaCO3- 99.9499 99.94735 CaCl2- 109.917 109.9003
MgCl3- 128.901 128.89161
C2+ 23.9991 24 C2H+ 25.002 25.00783 C2H2+ 26.0087 26.01565 NO+ 30.0171 29.99799 C3+ 35.9925 36 C3H+ 36.9976 37.00783
C3H2+ 38.0065 38.01565 C4+ 47.993 48 C4H+ 48.9911 49.00783 C4H2+ 49.9994 50.01565 Fe+ 55.9443 55.93494 C5+ 59.9951 60
C5H+ 60.9946 61.00783 C5H2+ 62.0023 62.01565 C7+ 84.0108 84 Pb+ 207.976 207.97664 O- 16.0091 15.99492
OH- 17.0145 17.00275 CN- 26.0078 26.00307 O2- 31.987 31.98984 NO2- 45.9897 45.99291 C4- 47.9911 48
NO3- 61.9808 61.98783 C3H3O2- 71.0014 71.01332 PO3- 78.9548 78.95852 HSO3- 80.946 80.96466 SO4- 95.9825 95.95175
HSO4- 96.9546 96.95958 C10H- 121.01 121.00783 C10H2- 122.01 122.01565 C11H2- 134.008 134.01565
""".split()  # noqa: SIM905 (a table reads better than a list)
JUNNINEN_TABLE_3 = [
    ("H", 1.0078250, 0.006700, None), ("C", 12.0, -0.013399, None), ("N", 14.003074, -0.012562, None),
    ("O", 15.994915, -0.022945, None), ("S", 31.972072, -0.063628, None), ("I", 126.90447, -0.237226, None),
    ("CH2", 14.01565, 0, "0"), ("C5H5N", 79.042199, -0.046060, "-5N"), ("C6H7N", 93.057849, -0.046060, "-5N"),
    ("C7H9N", 107.07350, -0.046060, "-5N"), ("C9H7N", 129.05785, -0.086258, "-11N"),
    ("C10H9N", 143.07350, -0.086258, "-11N"), ("C11H11N", 157.08915, -0.086258, "-11N"),
]  # fmt: skip


def library_mz(polarity):
    return [line.mz for entry in LIBRARY.entries if entry.ion.polarity == polarity for line in entry.lines]


def has_trait(kind, mz):
    return any(t.kind == kind and all(any(abs(m - own) < 0.002 for own in t.mz) for m in mz) for t in TRAITS)


@pytest.mark.parametrize(("name", "pattern"), SHI_TABLE_1.items())
def test_shi_table_1_isotope_patterns(name, pattern):
    lines = parse_ion(name).isotopologues()
    for mz, ratio in pattern.items():
        (line,) = [line for line in lines if abs(line.mz - mz) < 0.0015]
        assert line.ratio == pytest.approx(ratio, abs=RATIO_TOLERANCES.get(name, 0.004))
    assert has_trait("isotopes", sorted(pattern, key=pattern.get)[-2:])


def test_shi_table_1_chemical_patterns_and_isolated_ions():
    for mz in ([50.943, 66.938], [47.948, 63.943], [23.999, 35.999], [183.950, 199.945], [207.976, 223.971]):
        assert has_trait("pattern", mz)
    for mz in (7.015, 11.999, 1.008, 12.001):
        assert has_trait("isolated", [mz])
    assert len(TRAITS) > 1000
    assert set(Counter(trait.kind for trait in TRAITS)) == {"isotopes", "pattern", "isolated"}


@pytest.mark.parametrize(("light", "heavy", "apart_th", "accuracy_ppm", "resolution"), SHI_TABLE_S3)
def test_shi_table_s3(light, heavy, apart_th, accuracy_ppm, resolution):
    low, high = parse_ion(light), parse_ion(heavy)
    assert high.mz - low.mz == pytest.approx(apart_th, abs=0.00015)
    assert 1e6 * (high.mz - low.mz) / high.mz == pytest.approx(accuracy_ppm, rel=0.005)
    assert 1.5 * high.mz / (high.mz - low.mz) == pytest.approx(resolution, rel=0.005)
    assert all(min(abs(mz - ion.mz) for mz in library_mz(ion.polarity)) < 1e-4 for ion in (low, high))


def test_shi_resolution_is_held_at_its_peak():
    preset = PRESETS["hp-spams"]
    assert 50 / preset.fwhm_th(50.0) == pytest.approx(1234.9, abs=0.1)
    assert 600 / preset.fwhm_th(600.0) == pytest.approx(3102, abs=1)


@pytest.mark.parametrize(("name", "measured", "theory"), list(zip(*(ZHU_TABLES[i::3] for i in range(3)), strict=True)))
def test_zhu_tables_2_and_3(name, measured, theory):
    ion = parse_ion(name)
    # The paper's SiO3- is 0.0003 Th off.
    assert ion.mz + ion.charge * ELECTRON_MASS == pytest.approx(float(theory), abs=4e-4 if name == "SiO3-" else 5e-5)
    assert abs(ion.mz - float(measured)) < 0.031
    assert min(abs(mz - ion.mz) for mz in library_mz(ion.polarity)) < 1e-3


@pytest.mark.parametrize(("formula", "mass", "defect", "kind"), JUNNINEN_TABLE_3)
def test_junninen_table_3(formula, mass, defect, kind):
    assert neutral_mass(formula) == pytest.approx(mass, abs=5e-6)
    assert analysis.kendrick_mass_defect(neutral_mass(formula)) == pytest.approx(defect, abs=1e-5)
    assert analysis.compound_type(formula) == kind


@pytest.mark.parametrize(("mz", "transmission", "limit"), [(80, 0.005, 0.6), (412, 0.0037, 0.6), (900, 0.0046, 0.4)])
def test_junninen_table_1(mz, transmission, limit):
    # The paper's c and d have two digits, and give a tenth less than its table.
    assert analysis.detection_limit(mz, 0.008, -0.24, transmission) == pytest.approx(limit, abs=0.1)
