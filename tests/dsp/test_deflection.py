"""The theory against plain Monte Carlo that shares no code with it."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from dsp import deflection as theory

PATH = np.array([[1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, 1 / 3], [0, 1 / 2, 1 / 2]])


def energy_and_mean(snr, smoothing):
    energy = (snr**0.5 + np.random.default_rng(1).standard_normal(3_000_000)) ** 2
    return energy[500:], lfilter([1 - smoothing], [1, -smoothing], energy)[500:]


@pytest.mark.parametrize(("snr", "smoothing"), [(0, 0.95), (0, 0.5), (2, 0.95)])
def test_moments_match_monte_carlo(snr, smoothing):
    energy, mean = energy_and_mean(snr, smoothing)
    for order, tolerance in ((1, 0.005), (2, 0.01), (3, 0.02), (4, 0.04)):
        assert theory.energy_moment(order, snr) == pytest.approx(np.mean(energy**order), rel=tolerance)
    for order, tolerance in ((1, 0.005), (3, 0.03)):
        measured = np.mean(energy**order * mean)
        assert theory.cross_moment(order, smoothing, snr) == pytest.approx(measured, rel=tolerance)
    if snr == 0:
        assert theory.phi_square_moment(smoothing) == pytest.approx(np.mean((energy * mean) ** 2), rel=0.03)


def test_moments_are_the_appendix_s_except_for_its_slip():
    assert theory.energy_moment(2, 2.0) == 4 + 12 + 3
    assert theory.cross_moment(1, 0.95) == pytest.approx(3 - 2 * 0.95)
    assert theory.cross_moment(3, 0.95) == pytest.approx(105 - 90 * 0.95)
    assert theory.phi_square_moment(0.95) == pytest.approx(4.534, abs=0.001)
    assert theory.phi_square_moment(0.95, printed=True) == pytest.approx(2.04, abs=0.005)


def test_energy_deflection_matches_samples():
    noise = np.random.default_rng(2).standard_normal(500_000)
    assert theory.deflection(noise**2, (noise + 2) ** 2) == pytest.approx(
        theory.energy_deflection(4), rel=0.01
    )


def steady_weights(snr, step_size, smoothing):
    rng = np.random.default_rng(3)
    weight, mean, kept = np.zeros((3, 2000)), np.full((3, 2000), 1.0 + snr), []
    for step in range(700):
        energy = (snr**0.5 + rng.standard_normal(weight.shape)) ** 2
        mean = smoothing * mean + (1 - smoothing) * energy
        combined = PATH @ weight
        weight = combined + step_size * energy * (mean - energy * combined)
        if step >= 350:
            kept.append(weight)
    return np.ravel(kept)


def test_steady_state_matches_monte_carlo():
    absent, present = steady_weights(0, 0.01, 0.95), steady_weights(1, 0.01, 0.95)
    assert theory.weight_variance(PATH, 0.01, 0.95) == pytest.approx(absent.var(), rel=0.03)
    # The paper's mean takes w as independent of Y d, which holds to first order in the step size.
    assert theory.steady_weight(0.95) == pytest.approx(absent.mean(), rel=0.02)
    measured = theory.deflection(absent, present)
    assert theory.filter_deflection(PATH, 0.01, 0.95, 1) == pytest.approx(measured, rel=0.03)
    assert theory.filter_deflection(PATH, 0.01, 0.95, 1, "corrected") == pytest.approx(measured, rel=0.25)
    assert theory.filter_deflection(PATH, 0.01, 0.95, 1, "printed") > 1.25 * measured


def test_lyapunov_solution_for_a_lone_node_is_the_scalar_one():
    energy, mean = energy_and_mean(0, 0.95)
    gradient_noise = energy * (mean - energy * theory.steady_weight(0.95))
    expected = 0.01**2 * gradient_noise.var() / (1 - 0.97**2)
    assert theory.weight_variance(np.eye(1), 0.01, 0.95, "corrected") == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("form", theory.THEORIES)
def test_an_unstable_filter_has_no_deflection(form):
    assert math.isnan(theory.filter_deflection(PATH, 0.9, 0.95, 0.01, form))
    assert math.isnan(theory.filter_deflection(PATH, 0.01, 0.95, 100, form))
