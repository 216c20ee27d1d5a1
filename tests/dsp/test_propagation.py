import csv

import numpy as np
import pytest

from dsp.propagation import (
    draw_links,
    fading_power,
    gaussian_fields,
    los_probability,
    path_loss_db,
    thermal_noise_dbm,
)


def test_path_loss_matches_the_ns3_figures(data_dir):
    with (data_dir / "umi_path_loss.csv").open() as file:
        rows = np.array(list(csv.reader(file))[1:], dtype=float)
    distance, los, frequency, bs, ut, expected = rows.T
    assert path_loss_db(distance, frequency, los > 0, bs, ut) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("frequency_hz", [433e6, 868e6, 5.43e9])
@pytest.mark.parametrize("ut_height_m", [1.5, 10.0])
def test_loss_is_finite_continuous_and_rising(frequency_hz, ut_height_m):
    distance = np.append(0, np.geomspace(0.1, 20_000, 5000))
    clear, blocked = (path_loss_db(distance, frequency_hz, los, 10, ut_height_m) for los in (True, False))
    assert (blocked >= clear).all()
    for loss in (clear, blocked):
        assert 0 <= np.diff(loss).min() <= np.diff(loss).max() < 0.06


def test_line_of_sight_is_drawn_with_its_probability():
    distance = np.array([0, 18, 50, 100, 1000])
    expected = [1, 1, 0.5196, 0.2310, 0.018]
    assert los_probability(distance) == pytest.approx(expected, abs=1e-4)
    links = draw_links(np.random.default_rng(1), np.outer(distance, [1, 0]), np.zeros((4000, 2)), 868e6)
    assert links.los.mean(axis=1) == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize(("los", "sigma_db", "correlation_m"), [(True, 4, 10), (False, 7.82, 13)])
def test_shadowing_has_the_standard_spread_and_correlation(los, sigma_db, correlation_m):
    apart_m = np.array([0, 2, 5, 13, 30, 200])
    receivers = 500 + np.outer(apart_m, [0.6, 0.8])
    links = draw_links(np.random.default_rng(2), receivers, np.zeros((4000, 2)), 868e6, los=los)
    shadow_db = links.loss_db - path_loss_db(np.hypot(*receivers.T), 868e6, los)[:, None]
    assert shadow_db.mean(axis=1) == pytest.approx(0, abs=0.4)
    assert shadow_db.std(axis=1) == pytest.approx(sigma_db, rel=0.04)
    assert np.corrcoef(shadow_db)[0] == pytest.approx(np.exp(-apart_m / correlation_m), abs=0.09)


def test_a_field_does_not_depend_on_which_other_places_are_asked_for():
    points = np.random.default_rng(0).uniform(-1e3, 1e3, (20, 2))
    together = gaussian_fields(np.random.default_rng(3), points, 4, 10.0)
    assert gaussian_fields(np.random.default_rng(3), points[7:8], 4, 10.0) == pytest.approx(together[7:8])


def test_rayleigh_fades_are_ten_decibels_deep_a_tenth_of_the_time():
    gain = fading_power(np.random.default_rng(4), 100_000)
    assert (gain.mean(), (gain < 0.1).mean()) == pytest.approx((1, 1 - np.exp(-0.1)), rel=0.03)


def test_thermal_noise_in_a_wifi_channel():
    assert thermal_noise_dbm(20e6) == pytest.approx(-101, abs=0.05)
