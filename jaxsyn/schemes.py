"""Published receptor schemes. Each one's `source` names its paper."""

from .model._published import (
    AMPA_DESTEXHE_1998,
    AMPA_HAUSSER_ROTH_1997,
    AMPA_JONAS_1993,
    AMPA_LU_2017,
    GABAA_JONES_WESTBROOK_1995,
    GLYCINE_BURZOMATO_2004,
    NACHR_CH82,
    NMDA_LESTER_JAHR_1992,
)

__all__ = [
    "AMPA_DESTEXHE_1998",
    "AMPA_HAUSSER_ROTH_1997",
    "AMPA_JONAS_1993",
    "AMPA_LU_2017",
    "GABAA_JONES_WESTBROOK_1995",
    "GLYCINE_BURZOMATO_2004",
    "NACHR_CH82",
    "NMDA_LESTER_JAHR_1992",
]
