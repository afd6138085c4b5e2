"""Published receptor schemes.

The rates were read from public model files, not from the papers' own tables.
docs/schemes.md names those files, and says where they disagree.
"""

from ._scheme import Scheme

#: AMPA receptors of hippocampal CA3 cells, in seven states.
AMPA_JONAS_1993 = Scheme(
    transitions=[
        "C0 + T <-> C1: kon1, koff1",
        "C1 + T <-> C2: kon2, koff2",
        "C2 <-> O: opening, closing",
        "C1 <-> C3: desens1, recovery1",
        "C3 + T <-> C4: kon3, koff3",
        "C2 <-> C4: desens2, recovery2",
        "O <-> C5: desens3, recovery3",
        "C4 <-> C5: k45, k54",
    ],
    rates={
        "kon1": 4.59, "koff1": 4.26, "kon2": 28.4, "koff2": 3.26,
        "opening": 4.24, "closing": 0.9, "desens1": 2.89, "recovery1": 0.0392,
        "kon3": 1.27, "koff3": 0.0457, "desens2": 0.172, "recovery2": 0.000727,
        "desens3": 0.0177, "recovery3": 0.004, "k45": 0.0168, "k54": 0.1904,
    },
    conductances={"O": 1.0},
    source="Jonas, Major and Sakmann 1993, J Physiol 472:615",
)  # fmt: skip

#: AMPA receptors of Purkinje cells, in nine states.
AMPA_HAUSSER_ROTH_1997 = Scheme(
    transitions=[
        "C0 + T <-> C1: kon1, koff1",
        "C1 + T <-> C2: kon2, koff2",
        "C2 <-> O: opening, closing",
        "O <-> C7: kO7, k7O",
        "C1 <-> C3: desens1, recovery1",
        "C2 <-> C4: desens2, recovery2",
        "O <-> C5: desens3, recovery3",
        "C7 <-> C6: k76, k67",
        "C3 + T <-> C4: kon3, koff3",
        "C4 <-> C5: k45, k54",
        "C5 <-> C6: k56, k65",
    ],
    rates={
        "kon1": 13.66, "koff1": 2.093, "kon2": 6.019, "koff2": 4.719,
        "opening": 17.23, "closing": 3.74, "kO7": 0.1141, "k7O": 0.09047,
        "desens1": 0.4219, "recovery1": 0.03115,
        "desens2": 0.8553, "recovery2": 0.04665,
        "desens3": 0.003108, "recovery3": 0.0006912, "k76": 0.01878, "k67": 0.0003242,
        "kon3": 6.019, "koff3": 3.486, "k45": 0.4764, "k54": 0.4209,
        "k56": 10.34, "k65": 0.6363,
    },
    conductances={"O": 1.0},
    source="Häusser and Roth 1997, J Physiol 501:77",
)  # fmt: skip

#: AMPA receptors of unipolar brush cells at 22 °C, with four conductance levels.
AMPA_LU_2017 = Scheme(
    transitions=[
        "C0 + T <-> C1: kon1, koff1",
        "C1 + T <-> C2: kon2, koff2",
        "C2 + T <-> C3: kon3, koff3",
        "C3 + T <-> C4: kon4, koff4",
        "C1 <-> O1: opening1, closing1",
        "C2 <-> O2: opening2, closing2",
        "C3 <-> O3: opening3, closing3",
        "C4 <-> O4: opening4, closing4",
        "C1 <-> D1: desens1, recovery1",
        "C2 <-> D2: desens2, recovery2",
        "C3 <-> D3: desens3, recovery3",
        "C4 <-> D4: desens4, recovery4",
    ],
    rates={
        "kon1": 800.0, "koff1": 30.0, "kon2": 600.0, "koff2": 40.0,
        "kon3": 400.0, "koff3": 60.0, "kon4": 200.0, "koff4": 80.0,
        "opening1": 3.0, "closing1": 1.5, "opening2": 4.0, "closing2": 1.0,
        "opening3": 4.0, "closing3": 1.0, "opening4": 4.0, "closing4": 1.5,
        "desens1": 0.25, "recovery1": 0.05, "desens2": 0.25, "recovery2": 0.05,
        "desens3": 1.0, "recovery3": 0.022, "desens4": 1.0, "recovery4": 0.022,
    },
    conductances={"O1": 0.25, "O2": 0.5, "O3": 0.75, "O4": 1.0},
    source="Lu, Balmer, Romero and Trussell 2017, Neuron 96:73",
)  # fmt: skip

#: AMPA receptors in six states.
AMPA_DESTEXHE_1998 = Scheme(
    transitions=[
        "C0 + T <-> C1: kon1, koff1",
        "C1 + T <-> C2: kon2, koff2",
        "C2 <-> O: opening, closing",
        "C1 <-> D1: desens1, recovery1",
        "C2 <-> D2: desens2, recovery2",
    ],
    rates={
        "kon1": 13.0, "koff1": 0.0059, "kon2": 13.0, "koff2": 86.0,
        "opening": 2.7, "closing": 0.2, "desens1": 0.9, "recovery1": 0.064,
        "desens2": 0.9, "recovery2": 0.064,
    },
    conductances={"O": 1.0},
    source="Destexhe, Mainen and Sejnowski 1998, Methods in Neuronal Modeling, 2nd ed.",
)  # fmt: skip

#: NMDA receptors in five states. The magnesium block is `Membrane.magnesium`.
NMDA_LESTER_JAHR_1992 = Scheme(
    transitions=[
        "C0 + T <-> C1: 2 kon, koff",
        "C1 + T <-> C2: kon, 2 koff",
        "C2 <-> O: opening, closing",
        "C2 <-> D: desens, recovery",
    ],
    rates={
        "kon": 5.0, "koff": 0.0047, "opening": 0.0465, "closing": 0.0916,
        "desens": 0.0084, "recovery": 0.0018,
    },
    conductances={"O": 1.0},
    source="Lester and Jahr 1992, J Neurosci 12:635",
)  # fmt: skip

#: GABA-A receptors in seven states, two of them open.
GABAA_JONES_WESTBROOK_1995 = Scheme(
    transitions=[
        "C0 + T <-> C1: 2 kon, koff",
        "C1 + T <-> C2: kon, 2 koff",
        "C1 <-> O1: opening1, closing1",
        "C2 <-> O2: opening2, closing2",
        "C1 <-> D1: desens1, recovery1",
        "C2 <-> D2: desens2, recovery2",
    ],
    rates={
        "kon": 3.0, "koff": 0.15, "opening1": 0.2, "closing1": 1.111,
        "opening2": 2.5, "closing2": 0.142, "desens1": 0.013, "recovery1": 0.00013,
        "desens2": 0.875, "recovery2": 0.02,
    },
    conductances={"O1": 1.0, "O2": 1.0},
    source="Jones and Westbrook 1995, Neuron 15:181",
)  # fmt: skip

#: Heteromeric glycine receptors, which flip before they open.
GLYCINE_BURZOMATO_2004 = Scheme(
    transitions=[
        "R + T <-> AR: kon1, koff1",
        "AR + T <-> A2R: kon2, koff2",
        "A2R + T <-> A3R: kon3, koff3",
        "AF + T <-> A2F: flipped_kon2, flipped_koff2",
        "A2F + T <-> A3F: flipped_kon3, flipped_koff3",
        "AR <-> AF: flip1, unflip1",
        "A2R <-> A2F: flip2, unflip2",
        "A3R <-> A3F: flip3, unflip3",
        "AF <-> AF*: opening1, closing1",
        "A2F <-> A2F*: opening2, closing2",
        "A3F <-> A3F*: opening3, closing3",
    ],
    rates={
        "kon1": 1.77, "koff1": 0.3, "kon2": 1.18, "koff2": 0.6,
        "kon3": 0.59, "koff3": 0.9, "flipped_kon2": 300.0, "flipped_koff2": 2.4,
        "flipped_kon3": 150.0, "flipped_koff3": 3.6, "flip1": 0.18, "unflip1": 29.0,
        "flip2": 6.8, "unflip2": 18.0, "flip3": 20.9, "unflip3": 0.9,
        "opening1": 4.2, "closing1": 3.4, "opening2": 28.0, "closing2": 2.1,
        "opening3": 129.0, "closing3": 7.0,
    },
    conductances={"AF*": 1.0, "A2F*": 1.0, "A3F*": 1.0},
    source="Burzomato et al. 2004",
)  # fmt: skip

#: A nicotinic receptor that serves as a numerical example, known as CH82.
NACHR_CH82 = Scheme(
    transitions=[
        "R + T <-> AR: kon1, koff1",
        "AR + T <-> A2R: kon2, koff2",
        "AR <-> AR*: opening1, closing1",
        "A2R <-> A2R*: opening2, closing2",
        "AR* + T <-> A2R*: open_kon, open_koff",
    ],
    rates={
        "kon1": 100.0, "koff1": 2.0, "kon2": 500.0, "koff2": 4.0,
        "opening1": 0.015, "closing1": 3.0, "opening2": 15.0, "closing2": 0.5,
        "open_kon": 500.0, "open_koff": 2e-3 / 3,
    },
    conductances={"AR*": 1.0, "A2R*": 1.0},
    source="Colquhoun and Hawkes 1982, Phil Trans R Soc B 300:1",
)  # fmt: skip

PUBLISHED = {
    name: value for name, value in globals().items() if isinstance(value, Scheme)
}
