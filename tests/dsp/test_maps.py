import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from dsp import maps
from dsp.maps import MapGrid, Variogram, inverse_distance, inverse_distance_with_std, krige, merge_points
from dsp.support.errors import InputError


def random_field(seed, count, nugget=4.0, slope_per_m=0.1):
    """Levels whose variogram is exactly linear."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1000, (count, 2))
    reach = np.linalg.norm(points, axis=1)
    covariance = slope_per_m * (reach[:, None] + reach - cdist(points, points)) + nugget * np.eye(count)
    return points, np.linalg.cholesky(covariance) @ rng.normal(size=count) - 80


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_inverse_distance_by_hand():
    estimate = inverse_distance([(0, 0), (3, 0)], [-50, -100], [(0, 0), (1, 0), (1.5, 7)])
    assert estimate == pytest.approx([-50, -60, -75])


def test_kriging_agrees_with_its_dual_form_in_scipy():
    points, levels = random_field(0, 80)
    fitted = Variogram.fit(points, levels)
    dual = RBFInterpolator(points, levels, kernel="linear", smoothing=fitted.nugget / fitted.slope_per_m)
    targets = MapGrid.around(points).centers_m
    np.testing.assert_allclose(krige(points, levels, targets)[0], dual(targets), atol=1e-6)


@pytest.mark.parametrize("interpolate", [krige, inverse_distance_with_std])
@pytest.mark.parametrize("known", [15, 100, 600])
def test_the_uncertainty_matches_the_errors(interpolate, known):
    scores = []
    for seed in range(8):
        points, levels = random_field(seed, known + 100)
        estimate, std = interpolate(points[:known], levels[:known], points[known:])
        scores.append((estimate - levels[known:]) / std)
    assert 0.85 < rms(scores) < 1.2


def test_a_map_made_in_parts_matches_one_made_whole(monkeypatch):
    points, levels = random_field(1, 900)
    targets = np.random.default_rng(0).uniform(0, 1000, (500, 2))
    in_parts = krige(points, levels, targets)[0]
    monkeypatch.setattr(maps, "MAX_POINTS_AT_ONCE", 1000)
    assert rms(in_parts - krige(points, levels, targets)[0]) < 0.3


@pytest.mark.parametrize("interpolate", [krige, inverse_distance_with_std])
@pytest.mark.parametrize(
    "points",
    [[(5, 5)], [(5, 5)] * 3, [(0, 0), (10, 0)], [(0, 0), (0, 0.002), (9, 0)], [(0, 0), (1, 0), (2, 0)]],
)
def test_few_or_coincident_points_never_claim_certainty(interpolate, points):
    targets = [points[0], (0, 300), *MapGrid.around(points).centers_m]
    estimate, std = interpolate(points, [-70] * len(points), targets)
    np.testing.assert_allclose(estimate, -70)
    assert (std > 0).all()
    assert std[1] > max(8, 2 * std[0])


def test_readings_at_one_place_are_averaged_and_gaps_left_out():
    points, levels = merge_points([(1, 1), (1, 1), (1, 1), (2, 2)], [-60, -70, np.nan, -np.inf])
    assert (points.tolist(), levels.tolist()) == ([[1, 1]], [-65])
    with pytest.raises(InputError, match="there is none"):
        krige([(0, 0)], [np.nan], [(0, 0)])


@pytest.mark.parametrize("site", ["office", "corridor"])
def test_real_wifi_levels_at_held_out_places(data_dir, site):
    rows = np.genfromtxt(data_dir / "wifi_grid" / f"{site}.csv", delimiter=",", skip_header=1)
    rng = np.random.default_rng(0)
    kriged, weighted, scores = [], [], []
    for column in np.repeat(np.flatnonzero(np.isfinite(rows).any(axis=0))[2:], 10):
        points, levels = merge_points(rows[:, :2], rows[:, column])
        known, hidden = np.split(rng.permutation(len(points)), [len(points) // 5])
        estimate, std = krige(points[known], levels[known], points[hidden])
        kriged.extend(estimate - levels[hidden])
        scores.extend((estimate - levels[hidden]) / std)
        weighted.extend(inverse_distance(points[known], levels[known], points[hidden]) - levels[hidden])
    within = np.mean(np.abs(scores) < 2)
    print(f"{site}: kriging {rms(kriged):.2f} dB, idw {rms(weighted):.2f} dB, within two std {within:.1%}")
    assert rms(kriged) < rms(weighted) < 4.6
    assert 0.9 < within < 0.99
