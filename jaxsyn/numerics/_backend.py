"""The kind of device that JAX is computing on, which decides the choice of kernels."""

import jax


def chosen_platform() -> str | None:
    """The platform that `jax.default_device` selects, or None if it selects none."""
    device = jax.default_device.value
    return device if device is None or isinstance(device, str) else device.platform


def on_cpu() -> bool:
    """Whether a computation that starts now, in this thread, runs on a CPU.

    The answer can change between calls, so it must be part of the key of any cache that
    depends on it. `jax.jit` sees to that, since it traces anew for each default device.
    """
    return (chosen_platform() or jax.default_backend()) == "cpu"
