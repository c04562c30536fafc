"""Redo the study of Patig et al.: rewrite the tables in docs/paper.md and the figures in docs/figures."""

import os
import platform
import re
import time
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pvlib
from numpy.typing import NDArray

import pqflex
from pqflex import Case, Forecast, Region, load_case
from pqflex.ders.chance import scenario_count
from pqflex.formats import plot_regions
from pqflex.methods.metrics import fill_factor, region_error

ROOT = Path(__file__).resolve().parents[1]
BASE_CASE = Path(str(files("pqflex") / "data" / "ieee33.json"))

# The paper's figures. Fill and error of FME, then of GSK; it gives no errors for the base case.
PAPER_TABLE_1 = {
    "base": ("0.61 / –", "0.10 / –"),
    "1": ("0.78 / 0.02", "0.64 / 0"),
    "2": ("0.77 / 0.01", "0.67 / 0"),
    "3": ("0.75 / 0.08", "0.25 / 0"),
    "4": ("0.55 / 0", "0.05 / 0"),
}
PAPER_TABLE_2 = {  # by risk and confidence
    (0.01, 0.99): "0.50, 0.51, 0.57, 0.58",
    (0.01, 0.95): "0.51, 0.56, 0.57, 0.57",
    (0.05, 0.99): "0.52, 0.57, 0.57, 0.57",
    (0.05, 0.95): "0.51, 0.55, 0.51, 0.54",
    (0.10, 0.99): "0.57, 0.56, 0.50, 0.56",
    (0.10, 0.95): "0.51, 0.57, 0.50, 0.55",
}
PAPER_MS = {"opf": 7500, "fme": 790, "gsk": 10}

RISKS = (0.9, 0.5, 0.25, 0.05, 0.01)
MOMENT = "2020-07-22 14:10"
DAYS_AROUND, HOURS = 60, range(10, 17)
TIMED_RUNS = {"opf": 10, "monte_carlo": 10, "ac": 100, "fme": 100, "gsk": 100, "minkowski": 100}


def pv_output_samples() -> NDArray[np.float64]:
    """What PV may give at the paper's moment, over its rating, from Greensboro's typical year (NREL TMY3).

    One year holds that moment only once. So each summer midday hour gives its ratio of recorded to
    clear-sky irradiance, which scales the clear sky of the moment. A unit is rated at 1,000 W/m².
    """
    record, site = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
    place = pvlib.location.Location(site["latitude"], site["longitude"], altitude=site["altitude"])
    moment = pd.DatetimeIndex([MOMENT], tz=record.index.tz)
    middles = record.index - pd.Timedelta(minutes=30)  # a record is stamped with the end of its hour
    alike = (abs(middles.dayofyear - moment.dayofyear[0]) <= DAYS_AROUND) & middles.hour.isin(HOURS)
    clearness = record["ghi"].to_numpy()[alike] / place.get_clearsky(middles[alike])["ghi"].to_numpy()
    return np.clip(clearness * place.get_clearsky(moment)["ghi"].iloc[0] / 1000, 0, 1)


def under_one_sky(case: Case, output: NDArray[np.float64]) -> Case:
    panels = [der for der in case.grid.ders if der.kind == "pv"]
    ders = [{"id": der.id, "samples_mw": (output * der.s_max_mva).tolist()} for der in panels]
    return Case(grid=case.grid, state=case.state, forecast=Forecast.model_validate({"ders": ders}))


def compute_region(case: Case, **options: Any) -> Region:
    """The paper's polygon is the linear one."""
    return pqflex.compute_region(case, certify=False, **options)


def certain(case: Case, method: str, **options: Any) -> Region:
    return compute_region(case, method=method, uncertainty="none", **options)


def accuracy_table(base: Case) -> str:
    rows = []
    for name, (paper_fme, paper_gsk) in PAPER_TABLE_1.items():
        case = (
            base if name == "base" else load_case(ROOT / "tests" / "cases" / f"ieee33-placement{name}.json")
        )
        truth = certain(case, "opf")
        regions = [certain(case, "fme"), certain(case, "fme", segments=8), certain(case, "fme", segments=4)]
        regions += [certain(case, method) for method in ("gsk", "ac", "minkowski", "monte_carlo")]
        cells = [
            f"{fill_factor(region, truth):.3f} / {region_error(region, truth):.3f}" for region in regions
        ]
        rows.append([name, paper_fme, *cells[:3], paper_gsk, *cells[3:]])
    header = ["placement", "paper's FME", "`fme`", "8 segments", "4 segments", "paper's GSK", "`gsk`"]
    return table([*header, "`ac`", "`minkowski`", "`monte_carlo`"], rows)


def risk_table(by_risk: dict[float, Region], truth: Region, panels: list[str]) -> str:
    rows = []
    for risk, region in by_risk.items():
        caps_kw = 1000 * sum(region.detail.caps_mw[panel] for panel in panels) if region.detail else 0
        rows.append([f"{risk:g}", f"{caps_kw:.0f}", f"{fill_factor(region, truth):.3f}"])
    return table(["ε", "PV counted on (kW)", "fill"], rows)


def scenario_table(case: Case, truth: Region) -> str:
    rows = []
    for (risk, confidence), paper in PAPER_TABLE_2.items():
        options = {"uncertainty": "scenario", "risk": risk, "confidence": confidence}
        runs = [fill_factor(compute_region(case, seed=seed, **options), truth) for seed in range(4)]
        quantile = fill_factor(compute_region(case, risk=risk), truth)
        setting = [f"{risk:.2f}", f"{1 - confidence:.2f}", str(scenario_count(risk, confidence))]
        rows.append([*setting, paper, ", ".join(f"{fill:.3f}" for fill in runs), f"{quantile:.3f}"])
    return table(["ε", "β", "draws", "paper's four runs", "`scenario`, seeds 0 to 3", "`quantile`"], rows)


def timing_table(case: Case) -> str:
    times = {method: mean_ms(case, method, runs) for method, runs in TIMED_RUNS.items()}
    rows = []
    for method, ours in times.items():
        paper = PAPER_MS.get(method)
        theirs = [f"{paper:,}", f"{PAPER_MS['opf'] / paper:,.1f}"] if paper else ["–", "–"]
        rows.append([f"`{method}`", *theirs, f"{ours:,.2f}", f"{times['opf'] / ours:,.1f}"])
    header = ["method", "paper (ms)", "times faster than its OPF", "pqflex (ms)", "times faster than `opf`"]
    machine = f"{platform.machine()} with {os.cpu_count()} cores and Python {platform.python_version()}"
    return f"{table(header, rows)}\n\nMeasured on {machine}."


def mean_ms(case: Case, method: str, runs: int) -> float:
    options = {"points": 64} if method == "opf" else {}
    certain(case, method, **options)
    started = time.perf_counter()
    for _ in range(runs):
        certain(case, method, **options)
    return 1000 * (time.perf_counter() - started) / runs


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])


def with_tables(page: str, tables: dict[str, str]) -> str:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`."""
    marked = r"<!-- (\w+) -->\n.*?<!-- end -->"
    return re.sub(marked, lambda m: f"<!-- {m[1]} -->\n{tables[m[1]]}\n<!-- end -->", page, flags=re.DOTALL)


def main() -> None:
    base, figures, page = load_case(BASE_CASE), ROOT / "docs" / "figures", ROOT / "docs" / "paper.md"
    figures.mkdir(exist_ok=True)
    regions = {method: certain(base, method) for method in ("opf", "fme", "gsk", "minkowski")}
    plot_regions(regions, figures / "paper-comparison.svg")

    uncertain = under_one_sky(base, pv_output_samples())
    by_risk = {risk: compute_region(uncertain, risk=risk, detail=True) for risk in RISKS}
    plot_regions({f"ε = {risk:g}": region for risk, region in by_risk.items()}, figures / "paper-risk.svg")

    tables = {
        "accuracy": accuracy_table(base),
        "risk": risk_table(by_risk, regions["opf"], [der.id for der in base.grid.ders if der.kind == "pv"]),
        "scenario": scenario_table(uncertain, regions["opf"]),
        "timing": timing_table(base),
    }
    page.write_text(with_tables(page.read_text(encoding="utf-8"), tables), encoding="utf-8")
    print(*tables.values(), sep="\n\n")


if __name__ == "__main__":
    main()
