"""Simulated kinds of particle: the ions of each, with their typical areas."""

from dataclasses import dataclass

import numpy as np

from spmsd.chemistry.formula import spell


@dataclass(frozen=True, eq=False)
class Kind:
    name: str
    ions: dict[str, float]
    size_nm: float = 500.0
    # The mean number of large organic ions, which are drawn at random and so are mostly in no library.
    odd_organics: float = 0.0


def _ions(text: str) -> dict[str, float]:
    words = text.split()
    return dict(zip(words[::2], map(float, words[1::2]), strict=True))


_AGED = "NO2- 2500 NO3- 7000 HSO4- 5000 SO3- 400 O- 250 "
SHIP = Kind(
    "ship", _ions("V+ 9000 VO+ 4500 Ni+ 900 Fe+ 1200 Na+ 700 Ca+ 500 C3+ 300 HSO4- 9000 SO3- 900 SO4- 700"), 280
)
AGED_SHIP = Kind("aged ship", _ions(_AGED + "V+ 6000 VO+ 3500 Ni+ 500 Fe+ 700 Na+ 900 C2H3O+ 600 NH4+ 300"), 420)
VANADIUM_DUST = Kind(
    "vanadium dust",
    _ions("Al+ 6000 Ca+ 7000 Fe+ 3000 K+ 3000 Ti+ 700 V+ 1500 VO+ 700 Li+ 200 O- 1200 SiO2- 1100 SiO3- 1800 NO3- 2000"),
    1700,
)
BACKGROUND = {
    Kind(
        "soot",
        _ions(
            "C+ 3000 C2+ 1500 C3+ 6000 C4+ 1800 C5+ 1500 C7+ 300 K+ 400 C2- 2500 C3- 1800 C4- 2000 C6- 500 HSO4- 900"
        ),
        220,
    ): 0.2,
    Kind(
        "organic",
        _ions(
            _AGED + "C+ 900 C2H3+ 2500 C3H+ 2000 C3H3+ 2200 C3H5+ 900 C2H3O+ 3500 C4H2+ 1100 C4H3+ 1800 C3H5O+ 500 "
            "C5H3+ 800 C6H5+ 600 C2HO4- 500 C2H3O5S- 150 C3H5O5S- 120"
        ),
        420,
        5,
    ): 0.27,
    Kind(
        "biomass",
        _ions(
            _AGED + "K+ 22000 Na+ 600 C3+ 700 C2H3O+ 500 K2Cl+ 400 K3SO4+ 250 CN- 4000 CNO- 2200 CHO2- 500 C2H3O2- 450"
        ),
        380,
        1,
    ): 0.25,
    Kind(
        "sea salt",
        _ions(
            "Na+ 30000 K+ 2200 Mg+ 1200 Na2+ 500 Na2O+ 700 Na2Cl+ 3000 Cl- 5000 NaCl- 600 NaCl2- 1800 O- 500 NO3- 2500"
        ),
        1300,
    ): 0.12,
    Kind(
        "dust",
        _ions(
            "Al+ 5000 Ca+ 9000 CaO+ 1200 CaOH+ 1500 Fe+ 1800 K+ 3000 Ti+ 500 TiO+ 400 Li+ 200 O- 1200 "
            "SiO2- 900 SiO3- 1500 PO3- 900 NO3- 2500"
        ),
        1500,
    ): 0.08,
    Kind(
        "amine", _ions(_AGED + "NH4+ 1500 C3H8N+ 2200 C3H9N+ 3000 C5H12N+ 900 K+ 1500 C2H3+ 600 H(NO3)2- 600"), 650, 1
    ): 0.05,
    Kind("smelter", _ions(_AGED + "Pb+ 4000 Zn+ 1800 Cu+ 900 Fe+ 2500 K+ 3500 Na+ 2500 Cd+ 300 Cl- 2500"), 600): 0.02,
    SHIP: 0.01,
}
_METALS = "Li Mg Al Ca Ti V Cr Mn Fe Co Ni Cu Zn Ga Rb Sr Zr Mo Ag Cd Sn Sb Cs Ba La Ce W Pb Bi"
_ANIONS = "O OH F Cl Br I CN CNO NO2 NO3 HSO4 SO3 PO2 PO3 SiO3 AlO2 BO2 C2H C4H CHO2 C3H3O4 CH3SO3 C2 C4"


def odd_organic(random: np.random.Generator) -> str:
    """A formula of any degree of oxidation and saturation, without its charge."""
    carbon = int(random.integers(5, 19))
    counts = (carbon, int(random.integers(2, 2 * carbon)), int(random.random() < 1 / 3), int(random.integers(0, 5)))
    return "".join(spell(symbol, count) for symbol, count in zip("CHNO", counts, strict=True))


def invented_kinds(random: np.random.Generator, count: int) -> dict[Kind, float]:
    """Mixtures that follow no family of the library, to test what it does not expect."""
    kinds = {}
    for number in range(count):
        metals = random.choice(_METALS.split(), random.integers(1, 5), replace=False)
        names = [f"{metal}+" for metal in metals] + [f"{metal}O+" for metal in metals if random.random() < 0.4]
        names += [
            name for name in ("Na+", "K+", "C+", "C3+", "NH4+", "C2H3+", "C2H3O+", "C4H3+") if random.random() < 0.4
        ]
        names += [f"{anion}-" for anion in random.choice(_ANIONS.split(), random.integers(3, 9), replace=False)]
        areas = random.lognormal(np.log(1500), 1.0, len(names))
        kinds[
            Kind(f"invented {number}", dict(zip(names, areas, strict=True)), odd_organics=random.exponential(1.5))
        ] = 1.0
    return kinds
