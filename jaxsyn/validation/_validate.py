"""The public call that tests simulated runs against the master equation."""

import dataclasses

import numpy as np

from ..calls._guards import checked_numbers
from ..model._errors import InputError, check_type
from ..model._parameters import Membrane, Synapse, state_names
from ..model._times import Numbers
from ..numerics._precision import in_float64
from ..sampling._runs import Runs
from ._checks import (
    FALSE_ALARM_RATE,
    Prediction,
    RunCheck,
    gaps,
    predict,
    run_checks,
    sample_autocovariance,
)
from ._verdict import verdict

Columns = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Statistical tests of simulated runs against the master equation. It prints its verdict.

    Attributes:
        runs: The runs that were tested.
        checks: Every test that was made.
        false_alarm_rate: The chance that any test at all reports a gap where there is none.
    """

    runs: Runs
    checks: tuple[RunCheck, ...]
    _model: Prediction
    false_alarm_rate: float = FALSE_ALARM_RATE

    @property
    def gaps(self) -> list[RunCheck]:
        """The tests that sampling noise cannot explain, the surest first."""
        return gaps(self.checks)

    @property
    def at(self) -> np.ndarray:
        """The times that were tested, in ms."""
        return self._model.ts[self._model.tested]

    @property
    def slack(self) -> float:
        """The share by which the solver's means may be off. It is 0 unless a cleft has places."""
        return self._model.slack

    @property
    def tables(self) -> dict[str, Columns]:
        """What was compared, as tables whose columns are named with their units.

        They are "occupied", "autocovariance", "potential" and "states", and "transmitters"
        unless some are ambient.
        """
        return {name: self._distributions(name) for name in self._model.pmfs} | {
            "autocovariance": self._autocovariances(),
            "potential": self._potential(),
            "states": self._states(),
        }

    def _distributions(self, quantity: str) -> Columns:
        model, sweeps = self._model, np.asarray(getattr(self.runs, quantity))
        pmfs = model.pmfs[quantity]
        size = max(pmfs.shape[1], sweeps.max() + 1)
        columns: Columns = {f"{quantity} (count)": np.arange(size)}
        for i, pmf in zip(model.tested, pmfs, strict=True):
            when = f"at {model.ts[i]:.12g} ms (probability)"
            counts = np.bincount(sweeps[:, i], minlength=size)
            columns[f"runs {when}"] = counts / len(sweeps)
            columns[f"CME {when}"] = np.pad(pmf, (0, size - len(pmf)))
        return columns

    def _autocovariances(self) -> Columns:
        ts = self._model.ts
        rows = [
            (ts[i], *values)
            for i, curve in self._model.autocovariances.items()
            for values in zip(
                ts[i:], sample_autocovariance(self.runs, i), curve, strict=True
            )
        ]
        names = (
            "time (ms)",
            "later time (ms)",
            "runs (receptors^2)",
            "CME (receptors^2)",
        )
        return dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))

    def _potential(self) -> Columns:
        model, sweeps = self._model, np.asarray(self.runs.potential)
        within = np.abs(sweeps - model.potential_mean) <= 2 * model.potential_std
        return {
            "time (ms)": model.ts,
            "runs mean (mV)": sweeps.mean(axis=0),
            "CME mean (mV)": model.potential_mean,
            "runs std (mV)": sweeps.std(axis=0, ddof=1),
            "CME std (mV)": model.potential_std,
            "runs within 2 CME std (share)": within.mean(axis=0),
        }

    def _states(self) -> Columns:
        columns = {"time (ms)": self._model.ts}
        for name, (mean, _) in self._model.states.items():
            counts = np.asarray(self.runs.states[name])
            columns[f"runs mean {name} (receptors)"] = counts.mean(axis=0)
            columns[f"CME mean {name} (receptors)"] = mean
        return columns

    def __repr__(self) -> str:
        return verdict(self.checks, len(self.runs.occupied))


@in_float64
def validate(
    runs: Runs, synapse: Synapse, membrane: Membrane, *, at: Numbers = ()
) -> Validation:
    """Test whether simulated runs agree with the master equation, within their sampling noise.

    Args:
        runs: Two or more runs from `simulate`, with a membrane and the synapse's own spikes.
        synapse: The synapse to solve. Give the one that was simulated, to test the master
            equation's assumptions.
        membrane: The membrane to solve it on.
        at: The times to test, in ms, from among those that the runs saved. By default they are
            the last one and three at which receptors are open.

    Returns:
        Every test, and the gaps that are real.

    Examples:
        >>> synapse, membrane, key = js.presets.S0, js.Membrane(), jax.random.key(0)
        >>> runs = js.simulate(synapse, [0.5, 1.0], key=key, realisations=200, membrane=membrane)
        >>> js.validate(runs, synapse, membrane).gaps
        []
        >>> wrong = synapse.replace(unbinding_rate=10.0)
        >>> bool(js.validate(runs, wrong, membrane).gaps)
        True
    """
    check_type("runs", runs, Runs)
    check_type("synapse", synapse, Synapse)
    _check_runs(runs, synapse)
    ts, asked = np.asarray(runs.ts), np.ravel(checked_numbers("at", at))
    nearest = ts[np.abs(ts[:, None] - asked).argmin(axis=0)]
    if not (is_saved := np.isclose(nearest, asked, rtol=1e-9, atol=0)).all():
        raise InputError(
            f"the runs did not save {asked[~is_saved][0]:g} ms; choose at from runs.ts"
        )
    model = predict(synapse, membrane, ts, nearest.tolist())
    return Validation(runs, tuple(run_checks(runs, model)), model)


def _check_runs(runs: Runs, synapse: Synapse) -> None:
    if runs.potential is None:
        raise InputError("these runs have no potential; give simulate a membrane")
    if len(runs.occupied) < 2:
        raise InputError(
            "one run has no spread to test; give simulate more realisations"
        )
    spikes = len(synapse.release.times)
    if {*runs.states} != {*state_names(synapse)} or runs.released.shape[1] != spikes:
        raise InputError(
            "the runs have other states or spikes than the synapse; give the synapse that "
            "was simulated, and simulate it without spikes="
        )
