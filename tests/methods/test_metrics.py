import math

import pytest

from pqflex.methods.metrics import fill_factor, region_error
from pqflex.model import InputError

SQUARE = [[0, 0], [2, 0], [2, 2], [0, 2]]


@pytest.mark.parametrize(
    ("region", "reference", "fill", "error"),
    [
        (SQUARE, SQUARE[::-1], 1, 0),
        ([[0, 0], [1, 0], [1, 1], [0, 1]], SQUARE, 0.25, 0),
        ([[1, 0], [5, 0], [5, 2], [1, 2]], SQUARE, 0.5, 0.75),
        ([[3, 3], [4, 3], [4, 4]], SQUARE, 0, 1),
        (SQUARE, [[0, 0], [2, 0], [2, 2], [1, 1], [0, 2]], 1, 0.25),
        ([], SQUARE, 0, 0),
        (SQUARE, [], 1, 1),
        ([], [], 1, 0),
        ([[1, 1]], SQUARE, 0, 0),
        ([[1, 1]], [[1, 1 + 1e-9]], 1, 0),
        ([[1, 1]], [[1, 2]], 0, 1),
        ([[1, 1], [5, 1]], SQUARE, 0, 0.75),
        ([[0, 0], [1, 1]], [[0, 0], [2, 2]], 0.5, 0),
    ],
)
def test_fill_and_error_are_the_shares_worked_out_by_hand(region, reference, fill, error):
    assert fill_factor(region, reference) == pytest.approx(fill, abs=1e-5)
    assert region_error(region, reference) == pytest.approx(error, abs=1e-5)


@pytest.mark.parametrize("vertices", [[[0, 0, 0]], [1, 2], [[0, math.nan]]])
def test_vertices_that_are_not_finite_pairs_are_refused(vertices):
    with pytest.raises(InputError, match="pairs of finite numbers"):
        fill_factor(vertices, SQUARE)
