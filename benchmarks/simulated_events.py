"""Events with known measures, in the noise of real recordings."""

import numpy as np
from scipy import ndimage

import jaxsyn as js

INTERVAL = 0.05  # ms
_STRETCH, _FADE = (
    1200,
    100,
)  # samples in a piece of noise, and in its overlap with the next


def quiet_stretches(path):
    """Pieces of a recording at 20 kHz that hold no step, and no event of either sign.

    The detector under test has no part in this. A piece is quiet if no change of level,
    over 0.25 to 4 ms, is beyond 4 standard deviations of the quiet pieces.
    """
    sweeps = js.read_recording(path).sweeps
    pieces = sweeps[:, : sweeps.shape[1] // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
    changes = []
    for width in (5, 20, 80):
        level = ndimage.uniform_filter1d(pieces, width)
        changes.append(np.abs(level[:, width:] - level[:, :-width]))
    quiet = np.ones(len(pieces), bool)
    for _ in range(3):
        limits = [4 * 1.4826 * np.median(x[quiet]) for x in changes]
        quiet = np.all(
            [x.max(axis=1) < most for x, most in zip(changes, limits, strict=True)],
            axis=0,
        )
    return pieces[quiet] - pieces[quiet].mean(axis=1)[:, None]


def shuffled(trace, rng):
    """Gaussian noise with the same spectrum. It holds no event, however small."""
    spectrum = np.abs(np.fft.rfft(trace))
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))))


def noise(pieces, seconds, rng):
    """Pieces in random order, faded into each other at constant power. Its SD is 1."""
    length, hop = round(1e3 * seconds / INTERVAL), _STRETCH - _FADE
    angle = np.linspace(0, np.pi / 2, _FADE)
    envelope = np.r_[np.sin(angle), np.ones(hop - _FADE), np.cos(angle)]
    joined = np.zeros(length + 2 * _STRETCH)
    for start in range(0, length + _FADE, hop):
        joined[start : start + _STRETCH] += envelope * rng.choice(pieces)
    joined = joined[_FADE : _FADE + length]
    return joined / joined.std()


def waveform(ts, rise, decay, slow=0.0):
    """An event with a peak of 1. The share `slow` decays five times as slowly."""

    def raw(t):
        t = np.maximum(t, 0)
        falling = (1 - slow) * np.exp(-t / decay) + slow * np.exp(-t / (5 * decay))
        return falling - np.exp(-t / rise)

    return raw(ts) / raw(np.linspace(0, 10 * rise, 500)).max()


def true_measures(rise, decay, slow=0.0):
    """The measures of `waveform`, read off a fine grid."""
    ts = np.arange(0, 60 * decay if slow else 15 * decay, rise / 50)
    shape = waveform(ts, rise, decay, slow)
    top = shape.argmax()
    up = np.interp([0.1, 0.2, 0.5, 0.8, 0.9], shape[:top], ts[:top])
    down = np.interp([0.8, 0.5, 0.2], shape[:top:-1], ts[:top:-1])
    return {
        "amplitude": 1.0,
        "rise": up[4] - up[0],
        "rise_20_80": up[3] - up[1],
        "decay": (down[2] - down[0]) / np.log(4),
        "half_width": down[1] - up[2],
        "charge": np.trapezoid(shape, ts),
    }


def with_events(trace, size, rise, decay, rng, slow=0.0, spread=0.0, gap=100.0):
    """A recording of inward events about `gap` ms apart, their onsets and their measures.

    Their sizes and time scales are log-normal, with a standard deviation of `spread`.
    """
    ts, trace = INTERVAL * np.arange(len(trace)), trace.copy()
    onsets = np.arange(gap, ts[-1] - gap, gap)
    onsets += rng.uniform(-gap / 5, gap / 5, len(onsets))
    sizes, scales = np.exp(spread * rng.normal(size=(2, len(onsets))))
    for onset, factor, scale in zip(onsets, sizes, scales, strict=True):
        part = slice(
            int(onset / INTERVAL), int((onset + 40 * decay * scale) / INTERVAL)
        )
        trace[part] -= (
            size * factor * waveform((ts[part] - onset) / scale, rise, decay, slow)
        )
    truth = {name: x * scales for name, x in true_measures(rise, decay, slow).items()}
    truth["amplitude"] = -size * sizes
    truth["charge"] *= -size * sizes
    return js.Recording(ts=ts, sweeps=trace, unit="pA"), onsets, truth


def matches(times, onsets, within=2.0):
    """The index of the onset nearest each time, and whether it is `within` ms of it."""
    nearest = np.abs(times[:, None] - onsets[None]).argmin(axis=1)
    return nearest, np.abs(times - onsets[nearest]) < within


def score(recording, onsets, truth):
    """The share of events that are kept, the share of those kept that are false, and the
    error of each measure's mean."""
    measured = js.measure_events(js.detect_events(recording))
    nearest, real = matches(measured.time, onsets)
    errors = {
        name: getattr(measured, name)[real].mean() / x[nearest[real]].mean() - 1
        for name, x in truth.items()
    }
    return len(set(nearest[real])) / len(onsets), 1 - real.mean(), errors
