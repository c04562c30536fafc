"""The special-purpose solvers against HiGHS, which sees each system whole, as plain sparse rows."""

import logging

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from pqflex.geometry.convex import HEADING
from pqflex.solvers import projection
from pqflex.solvers.general.highs import project_by_highs
from pqflex.solvers.general.matrix import block_rows, limit_rows, network_equations
from pqflex.solvers.projection import EXACT, project
from pqflex.solvers.simplex.dual import _trace_arc, project_by_simplex
from pqflex.solvers.tree import signal_count, sweep, sweep_adjoint, sweep_size
from tests.solvers.systems import draw, hull, random_system, random_tree

SEEDS = range(150)
lattice = pytest.mark.parametrize("lattice", [False, True], ids=["generic", "degenerate"])


def distance(ours, theirs):
    if not len(ours.vertices) or not len(theirs.vertices):
        return 0 if len(ours.vertices) == len(theirs.vertices) else np.inf
    return hull(ours.vertices).hausdorff_distance(hull(theirs.vertices))


def assert_choices_reach_vertices(system, found, tolerance):
    equations, free = network_equations(system).tocsc(), 2 * len(system.block_node)
    own, (limits, _) = block_rows(system), limit_rows(system)
    for vertex, choice in zip(found.vertices, found.choices, strict=True):
        points = np.ascontiguousarray(choice).view(float)
        variables = np.concatenate([points, spsolve(equations[:, free:], -equations[:, :free] @ points)])
        assert complex(*variables[free : free + 2]) == pytest.approx(vertex, abs=tolerance)
        assert np.all(own.matrix @ variables <= own.bound + tolerance)
        assert np.all(limits.matrix @ variables <= limits.bound + tolerance)


@lattice
def test_screening_elimination_and_simplex_together_give_highs_polygon(lattice):
    sizes = set()
    for seed in SEEDS:
        system = random_system(seed, lattice)
        ours = project(system, EXACT, 10_000, with_choices=True)
        assert distance(ours, project_by_highs(system, EXACT)) < 1e-6, seed
        assert_choices_reach_vertices(system, ours, 1e-7)
        sizes.add(min(len(ours.vertices), 3))
    assert sizes == {0, 1, 2, 3}


@lattice
def test_the_simplex_method_alone_gives_highs_polygon_or_hands_over(lattice):
    proven = 0
    for seed in SEEDS:
        system = random_system(seed, lattice)
        if (ours := project_by_simplex(system, EXACT, with_choices=False)) is not None:
            assert distance(ours, project_by_highs(system, EXACT)) < 1e-6, seed
            proven += 1
    assert proven > 0.97 * len(SEEDS)


@pytest.mark.parametrize("arcs", [2, 3, 4])
def test_the_arcs_of_several_threads_make_up_the_polygon(arcs):
    for seed in range(20):
        system = random_system(seed, False)
        points = np.concatenate(
            [_trace_arc(system, EXACT, False, arc, arcs)[0].vertices for arc in range(arcs)]
        )
        assert distance(projection.Projection(points, points), project_by_highs(system, EXACT)) < 1e-6


def with_a_sliver(seed, width):
    system = random_system(seed, False)
    corners = system.blocks.corners[: system.blocks.start[1]]
    corners.imag *= width
    corners[:, HEADING] /= np.maximum(np.abs(corners[:, HEADING]), 1e-300)
    return system


@pytest.mark.parametrize("width", [1e-9, 1e-8, 1e-7])
def test_a_sliver_that_leaves_highs_without_a_verdict_still_gets_the_answer(width):
    system = with_a_sliver(7, width)
    assert distance(project_by_highs(system, EXACT), project(system, EXACT, 999, False)) < 1e-5


def test_without_a_proof_highs_takes_over(monkeypatch, caplog):
    system = next(
        s
        for seed in SEEDS
        if len((s := random_system(seed, False)).tree.loop_impedance)
        and project(s, EXACT, 99, False).vertices.size > 3
    )
    expected = project(system, EXACT, 10_000, with_choices=False)
    monkeypatch.setattr(projection, "project_by_simplex", lambda *_: None)
    with caplog.at_level(logging.INFO):
        ours = project(system, EXACT, 10_000, with_choices=True)
    assert "HiGHS takes over" in caplog.text
    assert distance(ours, expected) < 1e-6
    assert_choices_reach_vertices(system, ours, 1e-7)


@pytest.mark.parametrize("loops", [0, 3])
def test_the_adjoint_sweep_is_the_transpose(loops):
    rng = np.random.default_rng(loops)
    tree = random_tree(rng, 15, loops)
    count, sources, weights = signal_count(tree), *(draw(rng, sweep_size(tree), False) for _ in range(2))
    signals, gradient = sources.copy(), weights.copy()
    sweep(tree, signals)
    sweep_adjoint(tree, gradient)
    assert np.vdot(weights[:count], signals[:count]) == pytest.approx(
        np.vdot(gradient[:count], sources[:count])
    )
