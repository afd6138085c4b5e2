"""A stream of random bits, as trains that `solve` can follow."""

import itertools
import warnings
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from ..calls._door import checked_synapse
from ..calls._progress import track
from ..model._parameters import Synapse, is_spatial, scheme_of, schemes_of, whole_counts
from ..model._scheme import Scheme
from ._choice import engine_for
from ._filtered import MembraneFilter

# The earlier bits that are followed at most: in one train with uncertain releases, and where
# each pattern of bits needs a solve of its own.
_MOST_BITS, _MOST_LISTED = 64, 6
# The numbers of earlier bits whose mean effect is looked at. The last stands for all of them. The
# short list will do if its last few bits add under this share of what is allowed.
_FEW = 0, 1, 2, 3, 4, 5, 6, 7, 8, 12
_MANY, _SETTLED = (*_FEW, 16, 24, 32, 48, 64, 128), 1 / 32
_ROUGH = 1e-2  # the tolerance of those means, whose errors are alike and cancel
_SHIFT_SHARE = 0.25  # of the tolerance, for the bits that are forgotten

#: Gives the pmf of the open receptors at some times after a train, and its l1 error.
Counter = Callable[[Synapse, np.ndarray], tuple[np.ndarray, np.ndarray]]


def _with_chances(synapse: Synapse, times: np.ndarray, chances: np.ndarray) -> Synapse:
    """The synapse with these spikes, whose chance of release is scaled for each."""
    release = synapse.release
    scaled = chances * release.probabilities[0]
    if release.facilitation:  # This takes only one chance.
        scaled = scaled.max()
    return synapse.replace(release=release.replace(times=times, probability=scaled))


def _is_one_train(synapse: Synapse) -> bool:
    """Whether a 0 acts just as a failure does, so that random bits make one uncertain train."""
    release = synapse.release
    return synapse.contacts == release.sites == 1 and not release.facilitation


def memory_for(
    synapse: Synapse, interval: float, lags: Float[np.ndarray, "time"], tolerance: float
) -> tuple[int, Float[np.ndarray, "time"]]:
    """The earlier bits to follow, and by how much all before those shift the mean count."""
    receptors = synapse.contacts * whole_counts(synapse)[1]
    for memories in _FEW, _MANY:
        spikes = interval * np.arange(memories[-1] + 1.0)
        train, still = counting(
            _with_chances(synapse, spikes, np.full(len(spikes), 0.5))
        )
        ts, places = np.unique(spikes[list(memories), None] + lags, return_inverse=True)
        engine = engine_for(
            train, "moments", None, 1.0 if still.gains else _ROUGH, None
        )
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            means = np.asarray(engine.filtered(still, ts).moments.conducting_mean)
        means = synapse.contacts * means[places.reshape(len(memories), -1)]
        spread = np.sqrt(means[-1] * (1 - means[-1] / receptors) + 0.25)
        allowed = _SHIFT_SHARE * tolerance * spread
        unsettled = abs(means[-2] - means[-1])
        if np.all(unsettled <= _SETTLED * allowed):
            break
    # A shift that passes through 0 is no sign that the later ones are small.
    shifts = np.maximum.accumulate(abs(means - means[-1])[::-1])[::-1] + unsettled
    most = _MOST_BITS if _is_one_train(synapse) else _MOST_LISTED
    enough = np.all(shifts <= allowed, 1) | np.greater_equal(
        memories, min(most, memories[-1])
    )
    return memories[enough.argmax()], shifts[enough.argmax()]


def given_each_bit(
    count: Counter,
    synapse: Synapse,
    interval: float,
    memory: int,
    lags: Float[np.ndarray, "time"],
) -> tuple[Float[np.ndarray, "2 time counts"], Float[np.ndarray, "time"]]:
    """The pmfs after a 0 and after a 1, over all earlier bits, and their mean l1 error."""
    spikes = interval * np.arange(memory + 1.0)
    pasts = (
        list(itertools.product([0.0, 1.0], repeat=memory))
        if not _is_one_train(synapse)
        else [(0.5,) * memory]
    )
    pmfs: list[np.ndarray] = []
    errors = []
    for bit, past in track(list(itertools.product([0, 1], pasts))):
        chances = np.array([*past, bit], float)
        kept = np.flatnonzero(chances) if chances.any() else [0]
        train = _with_chances(synapse, spikes[kept], chances[kept])
        pmf, error = count(train, spikes[-1] + lags)
        if len(pmfs) == bit:
            pmfs.append(np.zeros(pmf.shape))
        pmfs[bit] += pmf / len(pasts)
        errors.append(error)
    return np.array(pmfs), np.mean(errors, 0)


def counting(synapse: Synapse) -> tuple[Synapse, MembraneFilter]:
    """The synapse in which all open states conduct alike, and a filter that does nothing."""

    def level(scheme: Scheme) -> Scheme:
        return scheme.replace(conductances=dict.fromkeys(scheme.conductances, 1.0))

    synapse, one = checked_synapse(synapse), np.float64(1)
    if synapse.populations is None:
        synapse = synapse.replace(scheme=level(scheme_of(synapse)))
    else:
        each = {
            k: x.replace(scheme=level(x.scheme)) for k, x in synapse.populations.items()
        }
        synapse = synapse.replace(populations=each)
    if not is_spatial(synapse):
        return checked_synapse(synapse), MembraneFilter(one, 0 * one)
    ones = (one,) * len(schemes_of(synapse))
    return checked_synapse(synapse), MembraneFilter(
        one, (0 * one,) * len(ones), ones, ones
    )
