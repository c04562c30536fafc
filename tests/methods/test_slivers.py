"""Units with only active or only reactive power: the region is a curve. pandapower gives its points."""

import numpy as np
import pytest
import shapely

from pqflex.geometry.hull import convex_part
from pqflex.geometry.outline import area
from pqflex.methods.regions.fme import _without_spikes
from tests.grids import one_line_case, region_of, shape_of
from tests.reference_flow import ReferenceGrid

ONLY = {1: {"q_min_mvar": 0, "q_max_mvar": 0}, 1j: {"p_min_mw": 0, "p_max_mw": 0}}


@pytest.mark.parametrize("seed", range(12))
def test_a_region_lies_on_the_curve_holds_the_present_point_and_reaches_both_ends(seed):
    rng, axis = np.random.default_rng(seed), (1, 1j)[seed % 2]
    size, (r_ohm, x_ohm) = rng.uniform(0.5, 5), rng.uniform(0.5, 2.5, 2)
    unit = {"kind": "battery", "s_max_mva": size} | ONLY[axis]
    data = one_line_case([unit], r_ohm=r_ohm, x_ohm=x_ohm, bus={"vm_min_pu": 0.7, "vm_max_pu": 1.3})
    reference, powers = ReferenceGrid(data), axis * np.linspace(-size, size, 41)
    imports = np.array([reference.run({"unit-0": (s.real, s.imag)}).imports for s in powers.astype(complex)])
    curve = shapely.LineString(np.c_[imports.real, imports.imag])
    p_min, q_min, p_max, q_max = curve.bounds
    for method in ("fme", "ac"):
        region = region_of(data, method=method)
        assert curve.buffer(8e-4 * curve.length).covers(shape_of(region))
        assert region.operating_point.inside
        reach = list(region.reach.model_dump().values())
        assert reach == pytest.approx([p_min, p_max, q_min, q_max], abs=1e-3 * curve.length)


def test_a_thin_region_whose_boundary_doubles_back_at_a_corner_keeps_its_area():
    corner = [0.55 + 49.95j, 0.5 + 49.9j, 0.56 + 49.96j, 0.52 + 49.92j, 0.45 + 49.98j]
    outline = np.array([0, 2, 2 + 50.2j, 0.7 + 50.1j, *corner, 49.9j])
    assert area(convex_part(_without_spikes(outline))) == pytest.approx(2 * 50, rel=0.05)
