import numpy as np
import pytest
import shapely

from pqflex.geometry.convex import clip, minkowski_sum
from pqflex.geometry.hull import convex_part
from pqflex.geometry.outline import area, corners_to_keep, halfplanes, is_convex, nearest_in
from tests.solvers.systems import as_polygon, draw, hull


def shape(vertices):
    return shapely.Polygon(np.column_stack([vertices.real, vertices.imag]))


def star(rng, count):
    return rng.uniform(0.7, 1, count) * np.exp(2j * np.pi * np.arange(count) / count)


@pytest.mark.parametrize("lattice", [False, True])
def test_merging_edges_gives_the_hull_of_all_sums(lattice):
    rng = np.random.default_rng(0)
    for _ in range(300):
        left, right = (as_polygon(draw(rng, rng.integers(1, 7), lattice)) for _ in range(2))
        out = np.empty((len(left) + len(right), 2), complex)
        count = minkowski_sum(left, right, out, np.empty(len(out), np.int64))
        expected = as_polygon((left[:, :1] + right[:, 0]).ravel())
        assert hull(out[:count, 0]).hausdorff_distance(hull(expected[:, 0])) < 1e-12
        assert area(out[:count, 0].copy()) == pytest.approx(hull(expected[:, 0]).area)


@pytest.mark.parametrize("lattice", [False, True])
def test_clipping_is_intersection_with_a_half_plane(lattice):
    rng = np.random.default_rng(1)
    for _ in range(300):
        polygon, bound = as_polygon(draw(rng, rng.integers(1, 9), lattice)), draw(rng, 1, lattice)[0].real
        work = np.vstack([polygon, polygon[:1]])
        count = clip(work, len(polygon), 1 + 0j, bound)
        expected = hull(polygon[:, 0]) & shapely.box(-99, -99, bound, 99)
        assert (
            (count == 0) if expected.is_empty else hull(work[:count, 0]).hausdorff_distance(expected) < 1e-12
        )


@pytest.mark.parametrize("most", [3, 5, 12])
def test_thinning_stays_inside_even_with_dents(most):
    rng = np.random.default_rng(2)
    for _ in range(50):
        vertices = star(rng, 40)
        thinned = shape(vertices[corners_to_keep(vertices, most)])
        assert len(thinned.exterior.coords) - 1 == most
        assert thinned.is_valid
        assert shape(vertices).buffer(1e-12).covers(thinned)


def test_thinning_a_circle_comes_near_the_regular_polygon():
    circle = np.exp(2j * np.pi * np.arange(1000) / 1000)
    assert area(circle[corners_to_keep(circle, 20)]) > 0.99 * 10 * np.sin(np.pi / 10)


def test_repeated_and_collinear_vertices_go():
    vertices = np.array([0, 0, 1, 2, 2 + 2j, 1 + 1j])
    assert set(vertices[corners_to_keep(vertices, 99)]) == {0, 2, 2 + 2j}
    segment = np.array([0j, 1, 3, 2])
    assert set(segment[corners_to_keep(segment, 99)]) == {0, 3}


def test_the_convex_part_is_convex_inside_and_large():
    rng = np.random.default_rng(3)
    for _ in range(50):
        vertices = star(rng, 30)
        part = convex_part(vertices)
        assert is_convex(part)
        assert shape(vertices).buffer(1e-9).covers(shape(part))
        assert area(part) > 0.5 * shape(vertices).area


def test_the_nearest_point_is_shapelys():
    rng = np.random.default_rng(4)
    vertices = star(rng, 25)
    for point in draw(rng, 200, False):
        distance = shape(vertices).distance(shapely.Point(point.real, point.imag))
        assert abs(nearest_in(vertices, point) - point) == pytest.approx(distance, abs=1e-12)


@pytest.mark.parametrize("vertices", [[1 + 1j], [0, 1 + 2j], [0, 2, 2j]])
def test_half_planes_hold_just_the_point_segment_or_polygon(vertices):
    rows, expected = halfplanes(np.array(vertices, complex)), hull(vertices)
    assert np.hypot(rows[:, 0], rows[:, 1]) == pytest.approx(1)
    for point in np.mgrid[-1:3:0.5, -1:3:0.5].reshape(2, -1).T:
        assert np.all(rows[:, :2] @ point <= rows[:, 2] + 1e-12) == expected.intersects(shapely.Point(point))
