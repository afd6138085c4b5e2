import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from jaxsyn.cme.windows import _two_time
from tests.marks import some_slow
from tests.reference import Table, l1
from tests.synapses import SMALL


def covariance(joint):
    joint, o = np.asarray(joint), np.arange(len(joint))
    return (o - joint.sum(1) @ o) @ joint @ (o - joint.sum(0) @ o)


@pytest.mark.parametrize("name", some_slow(["S0", "S1", "S2", "small"], "S0", "S1"))
def test_the_tables_are_met_by_both_routes(name):
    table = Table(name)
    t1, t2, expected = np.array(
        [(row["t1"], row["t2"], row["value"]) for row in table.autocovariance]
    ).T
    variance = np.interp(t1, table.ts, table.column("occupied", "variance"))
    signed = np.diag(js.autocovariance(table.synapse, t1, t2))
    assert np.abs((signed - expected) / variance).max() < 1e-6
    joints = [
        js.two_time_joint(table.synapse, *pair) for pair in zip(t1, t2, strict=True)
    ]
    assert np.abs((list(map(covariance, joints)) - expected) / variance).max() < 1e-6
    marginals = js.solve(table.synapse, [t1[0], t2[0]]).occupied.pmf
    assert l1([joints[0].sum(1), joints[0].sum(0)], marginals) < 1e-7


def test_any_grid_in_any_order_gives_one_symmetric_covariance(monkeypatch):
    ts = np.array([0.3, 0.0, 0.1, 0.3, 1.0])
    square = np.asarray(js.autocovariance(SMALL, ts, ts))
    assert_allclose(square, square.T)
    variance = js.solve(SMALL, np.unique(ts)).occupied.variance
    assert_allclose(np.diag(square), np.asarray(variance)[[2, 0, 1, 2, 3]], 1e-6, 1e-12)
    assert_allclose(js.autocovariance(SMALL, 1.0, ts[:3]), square[4:, :3], atol=1e-7)
    monkeypatch.setattr(_two_time, "_STORED_STATES", 1024)
    assert_allclose(
        js.autocovariance(SMALL, ts, ts, method="windows"), square, atol=1e-7
    )


@pytest.mark.slow
def test_one_pair_at_equilibrium_forgets_exponentially():
    s = SMALL.replace(transmitters=1, receptors=1, degradation_rate=0)
    on, off, lags = (
        s.binding_rate / s.cleft_width,
        s.unbinding_rate,
        np.array([0, 0.05, 0.2]),
    )
    expected = on * off / (on + off) ** 2 * np.exp(-(on + off) * lags)
    assert_allclose(js.autocovariance(s, [3.0], 3 + lags)[0], expected, 1e-6)
    stays = (on + off * np.exp(-(on + off) * 0.05)) / (on + off)
    assert_allclose(js.two_time(s, 3.0, 3.05).conditional[1], [1 - stays, stays], 1e-6)


def test_the_joint_takes_its_times_in_either_order_and_reports_its_loss():
    forward = js.two_time(SMALL, 0.1, 0.2, tolerance=1e-3)
    backward = js.two_time(SMALL, 0.2, 0.1, tolerance=1e-3)
    assert_allclose(backward.joint, forward.joint.T)
    assert 0 < forward.lost_mass < 1e-3
    assert forward.lost_mass == pytest.approx(1 - forward.joint.sum())
    same = np.asarray(js.two_time_joint(SMALL, 0.1, 0.1))
    assert l1(same, np.diag(js.solve(SMALL, [0.1]).occupied.pmf[0])) < 1e-7


def test_bad_times_are_refused():
    with pytest.raises(js.InputError, match="t2"):
        js.autocovariance(SMALL, [0.1], [-1])
    with pytest.raises(js.InputError, match="one time"):
        js.two_time_joint(SMALL, [0.1, 0.2], 0.3)
    with pytest.raises(js.InputError, match="fewer times"):
        js.autocovariance(SMALL, np.arange(20_000), np.arange(20_000))
