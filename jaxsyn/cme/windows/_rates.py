"""The kinetics of two-state receptors, under the names that the windows use."""

from typing import NamedTuple

from ...diffusion._kinetics import Kinetics
from ...model._parameters import Scalar


class Rates(NamedTuple):
    """The two counts of a two-state synapse, and its four rates in 1/ms."""

    transmitters: Scalar
    receptors: Scalar
    # κa / a, which is a well-mixed molecule's binding rate if no receptor is bound.
    capture: Scalar
    unbinding: Scalar
    degradation: Scalar
    mixing: Scalar  # D / a²

    @classmethod
    def of(cls, kinetics: Kinetics) -> "Rates":
        rates = dict(zip(kinetics.graph.edges, kinetics.rates, strict=True))
        return cls(
            kinetics.transmitters,
            kinetics.receptors,
            rates[0, 1] * kinetics.receptors,
            rates.get((1, 0), 0 * rates[0, 1]),
            kinetics.degradation,
            kinetics.mixing,
        )
