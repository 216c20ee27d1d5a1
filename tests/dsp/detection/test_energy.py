import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.detection.energy import BinRanges, Framing, window_power
from dsp.support.errors import InputError
from tests.dsp.detection.signals import as_raw, band, carrier, db, noise


def measure(raw, framing, centers_hz, width_hz):
    centers_hz = np.atleast_1d(centers_hz)
    return window_power(
        raw, 0j, framing, BinRanges.of(framing, centers_hz - width_hz / 2, centers_hz + width_hz / 2)
    )


@settings(max_examples=60)
@given(
    rate_hz=st.floats(12e3, 20e6),
    product=st.one_of(st.just(10.0), st.floats(10, 1000)),
    share=st.floats(0.02, 0.8),
    place=st.floats(-1, 1),
    kind=st.sampled_from(["carrier", "band", "noise"]),
)
def test_power_is_within_three_tenths_of_a_decibel(rate_hz, product, share, place, kind):
    rng, width_hz = np.random.default_rng(1), share * rate_hz
    center_hz = place * (0.4 * rate_hz - width_hz / 2)
    framing = Framing.choose(rate_hz, product / width_hz, width_hz)
    samples = framing.samples_for(int(np.ceil(8000 / product)))
    if kind == "carrier":
        signal = carrier(samples, rate_hz, center_hz + 0.3 * place * width_hz, 0.01)
    elif kind == "band":
        signal = band(rng, samples, rate_hz, center_hz, width_hz, 0.01)
    else:
        signal = noise(rng, samples, 0.01 / share)
    assert db(measure(as_raw(signal), framing, center_hz, width_hz).mean()) == pytest.approx(-20, abs=0.3)


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "f4"])
def test_it_matches_a_plain_double_precision_reference(dtype):
    framing = Framing.choose(2.4e6, 1e-3, 400e3)
    signal = noise(np.random.default_rng(2), framing.samples_for(21), 0.05)
    raw = as_raw(signal, dtype)
    zero, scale = {"u1": (127.5, 127.5), "i1": (0, 128), "i2": (0, 32768), "f4": (0, 1)}[dtype]
    samples = ((raw.astype(float) - zero) / scale).view(complex)
    low_hz, high_hz = np.array([-960e3, -10e3, 0.3e3, 500e3]), np.array([-700.1e3, 333e3, 0.4e3, 960e3])
    step_hz = 2.4e6 / framing.fft_size
    bins_hz = np.fft.fftfreq(framing.fft_size, 1 / 2.4e6)[:, None]
    weights = np.maximum(
        0, np.minimum(bins_hz + step_hz / 2, high_hz) - np.maximum(bins_hz - step_hz / 2, low_hz)
    )
    expected = np.zeros((21, 4))
    for frame in range(21 * framing.frames_per_window):
        tapered = samples[frame * framing.hop :][: len(framing.taper)] * framing.taper
        spectrum = np.abs(np.fft.fft(tapered, framing.fft_size)) ** 2 / framing.fft_size / framing.window
        expected[frame // framing.frames_per_window] += spectrum @ weights / step_hz
    power = window_power(raw, complex(zero, zero), framing, BinRanges.of(framing, low_hz, high_hz))
    assert power.dtype == np.float32
    np.testing.assert_allclose(power, expected, rtol=1e-4)


def test_a_pulse_counts_the_same_wherever_it_falls():
    framing = Framing.choose(1e6, 1e-3, 50e3)
    for position in range(1000, 2000, 37):
        signal = np.zeros(framing.samples_for(4), complex)
        signal[position] = 1
        assert measure(as_raw(signal), framing, 0, 50e3).sum() == pytest.approx(0.05 / 1000, rel=1e-4)


@pytest.mark.parametrize(("width_hz", "used_hz", "limit_db"), [(200e3, 125e3, -65), (200e3, 180e3, -45)])
def test_a_strong_channel_stays_out_of_the_next(width_hz, used_hz, limit_db):
    framing = Framing.choose(2.4e6, 1e-3, width_hz)
    signal = band(np.random.default_rng(3), framing.samples_for(20), 2.4e6, 100e3, used_hz, 1.0)
    assert db(measure(as_raw(signal), framing, 100e3 + width_hz, width_hz).mean()) < limit_db


@pytest.mark.parametrize(
    ("rate_hz", "width_hz"), [(250e3, 4e3), (250e3, 10e3), (1e6, 25e3), (1.024e6, 300e3)]
)
def test_degrees_predict_the_spread_of_noise(rate_hz, width_hz):
    framing = Framing.choose(rate_hz, 1e-3, width_hz)
    raw = as_raw(noise(np.random.default_rng(4), framing.samples_for(2000)))
    power = measure(raw, framing, np.linspace(-0.25, 0.25, 12) * rate_hz, width_hz)
    assert power.mean() ** 2 / power.var() == pytest.approx(
        framing.degrees(np.array([width_hz]))[0], rel=0.06
    )


@pytest.mark.parametrize(("window_s", "width_hz"), [(1e-9, 200e3), (100.0, 200e3), (1e-3, 100.0)])
def test_impossible_windows_name_the_cure(window_s, width_hz):
    with pytest.raises(InputError, match="--window"):
        Framing.choose(2.4e6, window_s, width_hz)
