"""The chances of the sites, against outside numbers and against sites that are drawn one by one."""

import itertools

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxsyn as js
from jaxsyn.sampling._vesicles import draw_sites
from jaxsyn.terminal._sites import Chances, mean_vesicles, outcomes, vesicles_pmf


def test_the_mean_is_the_model_of_tsodyks_and_markram():
    """The numbers are those of the package srplasticity."""
    release = js.Release(
        times=50.0 * np.arange(5),
        probability=0.007,
        facilitation=0.0085,
        facilitation_time=231.0,
        recovery_time=151.0,
    )
    means = mean_vesicles(release)
    assert_allclose(means / means[0], [1, 1.9612, 2.70957, 3.28739, 3.73189], 3e-6)


def joint_of_vesicles(release):
    """The chance of every sequence of numbers of vesicles, from the tables of outcomes."""
    each, joint = Chances.of(release), np.eye(release.sites + 1)[-1]
    for spike in range(len(release.times)):
        joint = np.tensordot(joint, outcomes(release.sites, each.at(spike)), 1)
    return joint.sum(-1)


@given(
    st.integers(1, 4),
    st.floats(0, 1),
    st.floats(0, 100),
    st.floats(0, 1),
    st.floats(0.1, 100),
)
def test_the_chain_of_filled_sites_gives_binomial_vesicles(
    sites, probability, recovery_time, facilitation, facilitation_time
):
    release = js.Release(
        times=(0, 5, 25),
        probability=probability,
        sites=sites,
        recovery_time=recovery_time,
        facilitation=facilitation,
        facilitation_time=facilitation_time,
    )
    joint = joint_of_vesicles(release)
    marginals = [joint.sum(axes) for axes in ((1, 2), (0, 2), (0, 1))]
    assert joint.min() >= 0
    assert_allclose(marginals, vesicles_pmf(release), atol=1e-12)


def test_sites_that_are_drawn_one_by_one_follow_the_tables():
    release = js.Release(
        times=(0, 10, 30),
        probability=0.4,
        sites=2,
        recovery_time=25.0,
        facilitation=0.3,
        facilitation_time=15.0,
    )
    runs = 200_000
    drawn = draw_sites(
        release, 100, np.array([1, 2]), np.tile(release.times, (runs, 1))
    )[0].sum(2)
    patterns = itertools.product(range(3), repeat=3)
    shares = [np.all(drawn == pattern, axis=1).mean() for pattern in patterns]

    def deviation(release):
        chances = joint_of_vesicles(release).ravel()
        return np.max(np.abs(shares - chances) / np.sqrt(chances / runs))

    assert deviation(release) < 4 < deviation(release.replace(recovery_time=28.0))


def test_the_mean_has_its_closed_form_slope_in_the_interval():
    def second(gap):
        times = jax.numpy.array([0.0, gap])
        release = js.Release(times=times, probability=0.5, recovery_time=20.0)
        return mean_vesicles(release)[1]

    assert_allclose(jax.grad(second)(10.0), 0.25 / 20 * np.exp(-0.5))
