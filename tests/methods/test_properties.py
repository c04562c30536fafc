"""What holds on any grid, tried on seeded random ones."""

import copy
import random

import pytest

from tests.grids import linear_region_of, random_case, region_of, shape_of

SEEDS = range(40)


def some_case(seed, **fixed):
    settings = {
        "buses": 4 + seed % 9,
        "ders": 2 + seed % 5,
        "loops": seed % 3,
        "voltage_band": (0.012, 0.03)[seed % 2],
    }
    return random_case(seed, **settings | fixed)


def assert_same(first, second, tolerance=1e-6):
    assert first.status == second.status
    assert first.status == "empty" or shape_of(first).hausdorff_distance(shape_of(second)) < tolerance


def assert_within(smaller, larger):
    assert smaller.status == "empty" or shape_of(larger).buffer(1e-6).covers(shape_of(smaller))


def shuffled(data, seed):
    data, rng = copy.deepcopy(data), random.Random(seed)
    for part in data.values():
        for elements in part.values():
            if isinstance(elements, list):
                rng.shuffle(elements)
    return data


def turned(data, seed):
    data, rng = copy.deepcopy(data), random.Random(seed)
    for line in data["grid"]["lines"]:
        if rng.random() < 0.5:
            line["from_bus"], line["to_bus"] = line["to_bus"], line["from_bus"]
    return data


def renamed(data, seed):
    if isinstance(data, list):
        return [renamed(element, seed) for element in data]
    if not isinstance(data, dict):
        return data
    return {
        key: f"ü/{random.Random(f'{seed}{value}').random()}"
        if key == "id" or key.endswith("bus")
        else renamed(value, seed)
        for key, value in data.items()
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_the_three_engines_give_one_polygon_on_small_trees(seed):
    data, segments = some_case(seed, ders=1 + seed % 3, loops=0), (4, 5, 6)[seed // 3 % 3]
    tree, lp, cdd = (
        linear_region_of(data, engine=engine, segments=segments) for engine in ("tree", "lp", "cdd")
    )
    assert_same(tree, lp)
    assert_same(tree, cdd)


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_engine_and_highs_give_one_polygon_with_loops(seed):
    data = some_case(seed, loops=3)
    assert_same(linear_region_of(data, segments=12), linear_region_of(data, segments=12, engine="lp"))


@pytest.mark.parametrize("rewrite", [shuffled, turned, renamed])
def test_element_order_line_direction_and_names_change_nothing(rewrite):
    for seed in SEEDS:
        data, segments = some_case(seed), (7, 32)[seed // 2 % 2]
        assert_same(
            linear_region_of(data, segments=segments),
            linear_region_of(rewrite(data, seed), segments=segments),
        )


@pytest.mark.parametrize("rewrite", [shuffled, turned, renamed])
def test_they_change_the_ac_region_by_no_more_than_its_tolerance(rewrite):
    for seed in range(12):
        data = some_case(seed)
        assert_same(region_of(data, method="ac"), region_of(rewrite(data, seed), method="ac"), tolerance=0.02)


@pytest.mark.parametrize("uncertainty", ["quantile", "scenario", "joint"])
def test_lower_risk_never_grows_the_region(uncertainty):
    shrunk = 0
    for seed in SEEDS:
        safe, bold = (
            linear_region_of(some_case(seed), uncertainty=uncertainty, risk=risk) for risk in (0.01, 0.3)
        )
        assert_within(safe, bold)
        shrunk += safe.area_mw_mvar < bold.area_mw_mvar - 1e-3
    assert shrunk > 10


@pytest.mark.parametrize(
    ("kind", "field", "factor"),
    [
        ("lines", "i_max_ka", 0.7),
        ("transformers", "max_loading_percent", 0.5),
        ("buses", "vm_max_pu", 0.994),
        ("buses", "vm_min_pu", 1.006),
        ("ders", "s_max_mva", 0.92),
        ("ders", "min_power_factor", 1.04),
    ],
)
def test_tighter_limits_never_grow_the_region(kind, field, factor):
    shrunk = 0
    for seed in SEEDS:
        data, tighter = some_case(seed), some_case(seed)
        for element in tighter["grid"][kind]:
            if field in element:
                element[field] *= factor
        tight, loose = linear_region_of(tighter), linear_region_of(data)
        assert_within(tight, loose)
        shrunk += tight.area_mw_mvar < loose.area_mw_mvar - 1e-3
    assert shrunk > 5


@pytest.mark.parametrize("method", ["fme", "ac"])
def test_equal_requests_give_equal_answers(method):
    data = random_case(7, buses=60, ders=90)
    first, second = (region_of(data, method=method, uncertainty="scenario", detail=True) for _ in range(2))
    assert first.model_dump(exclude={"time", "compute_ms"}) == second.model_dump(
        exclude={"time", "compute_ms"}
    )
