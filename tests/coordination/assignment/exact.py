"""An exact solver for the mean distance to the nearest sensor, which shares no code with the product."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist


def least_mean_distance_m(positions_m, bands):
    """The optimum with one band a node. x[k, l]: k senses l. y[j, k, l]: j relies on k for l."""
    nodes = len(positions_m)
    eye, ones = sparse.eye_array, lambda size: np.ones((1, size))
    x_size, y_size = nodes * bands, nodes * nodes * bands
    one_band_each = sparse.hstack([sparse.kron(eye(nodes), ones(bands)), sparse.csr_array((nodes, y_size))])
    one_sensor_each = sparse.hstack(
        [sparse.csr_array((x_size, x_size)), sparse.kron(eye(nodes), sparse.kron(ones(nodes), eye(bands)))]
    )
    only_sensors = sparse.hstack([-sparse.kron(ones(nodes).T, eye(x_size)), eye(y_size)])
    # Bands are interchangeable, so node k may as well take one of the first k + 1.
    upper = np.append(np.tri(nodes, bands).ravel(), np.ones(y_size))
    result = milp(
        np.append(np.zeros(x_size), np.repeat(cdist(positions_m, positions_m).ravel(), bands)),
        integrality=np.arange(x_size + y_size) < x_size,
        bounds=Bounds(0, upper),
        constraints=[
            LinearConstraint(one_band_each, 1, 1),
            LinearConstraint(one_sensor_each, 1, 1),
            LinearConstraint(only_sensors, ub=0),
        ],
    )
    assert result.success
    return result.fun / x_size
