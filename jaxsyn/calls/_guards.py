"""Checks that raise at once on plain values, and at run time on traced ones."""

from collections.abc import Mapping
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..model._constants import Constants, Range, Scalar
from ..model._errors import InputError, check_type
from ..model._geometry import Geometry, holds_release
from ..model._numbers import are_numbers
from ..model._parameters import Synapse, geometry_of
from ..model._population import Population
from ..model._release import TERMINAL, Release
from ..model._scheme import Scheme, rate_ranges
from ..model._times import MAX_TIME, Numbers, as_times, check_shape
from ..numerics._light import Values, namespace
from ..numerics._precision import has_tracer

T = TypeVar("T")
C = TypeVar("C", bound=Constants)

MAX_NUMBERS = 250_000_000  # in one result: 2 GB


def check_size(what: str, numbers: int, remedy: str) -> None:
    """Refuse a result that is too large, before it is allocated."""
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"{what} would hold {numbers:,} numbers, and the limit is "
            f"{MAX_NUMBERS:,}; {remedy}"
        )


def refuse_if(value: T, failed: Scalar, message: str) -> T:
    """`value`, unless `failed` holds. Use the result, or jit drops the check."""
    if isinstance(failed, jax.core.Tracer):
        return eqx.error_if(value, failed, message, on_error="raise")
    if np.any(np.asarray(failed)):
        raise InputError(message)
    return value


def checked(name: str, constants: C, expected: type[C]) -> C:
    """The constants as float64 scalars in range, so that new values compile nothing."""
    check_type(name, constants, expected)
    values = {
        key: checked_scalar(key, getattr(constants, key), allowed)
        for key, allowed in constants._given().items()
    }
    if (scheme := getattr(constants, "scheme", None)) is not None:
        values["scheme"] = checked_scheme(scheme)
    if (release := getattr(constants, "release", None)) is not None:
        values["release"] = _checked_release(release)
    if (populations := getattr(constants, "populations", None)) is not None:
        values["populations"] = type(populations)(
            (key, checked(key, x, Population)) for key, x in populations.items()
        )
    if isinstance(constants, Synapse) and constants.geometry is not None:
        values["geometry"] = _checked_geometry(constants)
    return jax.tree.map_with_path(
        lambda path, _: values[path[0].name],
        constants,
        is_leaf=lambda node: isinstance(node, Scheme | Release | Geometry | Mapping),
    )


def _checked_geometry(synapse: Synapse) -> Geometry:
    """The geometry with its release point checked, traced or not."""
    geometry = geometry_of(synapse)
    point = checked_numbers("release_point", geometry.release_point)
    outside = "release_point must lie in the cleft, with room for release_radius"
    point = refuse_if(point, ~holds_release(geometry, point), outside)
    return eqx.tree_at(lambda x: x.release_point, synapse.geometry, point)


def _checked_release(release: Release) -> Release:
    """The release with its values checked again, since mapping over its leaves checks nothing."""
    if not jax.tree.leaves(release):
        return release
    changes = {}
    for name in "times", *TERMINAL:
        if has_tracer(value := getattr(release, name)):
            value = jnp.asarray(value, jnp.float64)
            changes[name] = (
                checked_times(value, "release times")
                if name == "times"
                else refuse_if(
                    value,
                    ~TERMINAL[name].holds(value).all(),
                    TERMINAL[name].demand(name),
                )
            )
    return release.replace(**changes)


def checked_scheme(scheme: Scheme) -> Scheme:
    """The scheme with its rates as float64 scalars in range."""
    check_type("scheme", scheme, Scheme)
    ranges = rate_ranges(scheme)
    return jax.tree.map_with_path(
        lambda path, rate: checked_scalar(path[-1].key, rate, ranges[path[-1].key]),
        scheme,
    )


def checked_scalar(name: str, value: Scalar, allowed: Range) -> Scalar:
    """One number in range, as float64."""
    if np.ndim(value):
        raise InputError(
            f"{name} must be one number, but its shape is {np.shape(value)}; "
            "use jax.vmap to go over several values"
        )
    allowed.check(name, value)
    if isinstance(value, jax.core.Tracer):
        value = jnp.asarray(value, dtype=jnp.float64)
        return refuse_if(value, ~allowed.holds(value), allowed.demand(name))
    return np.asarray(value, dtype=np.float64)


def checked_times(
    ts: Numbers, name: str = "ts", *, ordered: bool = True
) -> Float[Values, "time"]:
    """`as_times`, with the values of traced times checked too."""
    if _are_traced_numbers(name, ts):
        check_shape(name, ts := jnp.asarray(ts, float))
        ts = ts.reshape(-1)
        failed = ~jnp.all((ts >= 0) & (ts <= MAX_TIME))
        failed |= ordered & jnp.any(jnp.diff(ts) <= 0)
        order = "increasing, " if ordered else ""
        return refuse_if(ts, failed, f"{name} must be {order}finite and from 0 on")
    return as_times(ts, name, ordered=ordered)


def checked_numbers(name: str, values: Numbers) -> Values:
    """Finite numbers of any shape, as float64."""
    if _are_traced_numbers(name, values):
        values = jnp.asarray(values, dtype=jnp.float64)
    elif are_numbers(values):
        values = np.asarray(values, dtype=np.float64)
    else:
        raise InputError(f"{name} must be a number or an array, but it is {values!r}")
    return refuse_if(
        values, ~namespace(values).isfinite(values), f"{name} must be finite"
    )


def _are_traced_numbers(name: str, values: Numbers) -> bool:
    """Whether any of the values is traced. If so, a boolean among them is refused."""
    traced = has_tracer(values)
    if traced and any(jnp.result_type(x) == np.bool_ for x in jax.tree.leaves(values)):
        raise InputError(f"{name} must hold numbers, but it holds a boolean")
    return traced


def checked_probabilities(q: Numbers) -> Values:
    """Probabilities of any shape, as float64."""
    q = checked_numbers("q", q)
    return refuse_if(q, (q < 0) | (q > 1), "q must be from 0 to 1: 0.95, not 95")
