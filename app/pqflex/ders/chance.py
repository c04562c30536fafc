"""Chance constraints: from forecasts to the caps that hold at a given risk (Patig et al., section IV).

A cap is None where a quantile forecast does not reach down to the probability needed.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from hashlib import blake2b
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from pqflex.model import Fault, InputError, Options
from pqflex.model.forecast import DerForecast, Quantiles
from pqflex.model.options import Uncertainty

ROUNDING = 1e-9  # 0.3 / 3 must count as 0.1
STANDARD_NORMAL = NormalDist()


def forecast_caps(
    forecasts: list[DerForecast], uncertainty: Uncertainty, options: Options
) -> dict[str, float | None]:
    """Each unit's cap by id, before it is clipped to the unit's range."""
    caps: dict[str, float | None] = {}
    ensembles: defaultdict[int, list[DerForecast]] = defaultdict(list)
    risk_each = options.risk / len(forecasts) if uncertainty == "joint" else options.risk  # Boole's bound
    for forecast in forecasts:
        if forecast.samples_mw is not None:
            ensembles[len(forecast.samples_mw)].append(forecast)
        elif uncertainty == "scenario":
            caps[forecast.id] = quantile_mw(forecast, _lowest_draw(forecast, options))
        else:
            caps[forecast.id] = quantile_mw(forecast, risk_each)
    faults: list[Fault] = []
    for members in ensembles.values():
        samples = np.array([member.samples_mw for member in members])
        values = _ensemble_caps(samples, uncertainty, risk_each, options)
        if values is None:
            faults += [_too_few_samples(member, uncertainty, risk_each, options) for member in members]
        else:
            caps.update(zip((member.id for member in members), values.tolist(), strict=True))
    if faults:
        raise InputError(faults)
    return caps


def quantile_mw(forecast: DerForecast, probability: float) -> float | None:
    """The power that the unit falls short of with this probability, if the forecast tells."""
    if forecast.normal is not None:
        return forecast.normal.mean_mw + forecast.normal.std_mw * STANDARD_NORMAL.inv_cdf(probability)
    if forecast.quantiles is not None:
        return _interpolate(forecast.quantiles, probability)
    samples = sorted(forecast.samples_mw or [])
    rank = _shortfalls_allowed(len(samples), probability)
    return samples[rank - 1] if rank else None


def scenario_count(risk: float, confidence: float) -> int:
    """N = ⌈ln β / ln(1 − ε)⌉: the smallest of N draws meets the risk ε with confidence 1 − β."""
    return max(1, math.ceil(math.log1p(-confidence) / math.log1p(-risk) - ROUNDING))


def _interpolate(quantiles: Quantiles, probability: float) -> float | None:
    levels, powers = quantiles.probabilities, quantiles.p_mw
    above = bisect_left(levels, probability)
    if above == 0:
        return powers[0] if probability >= levels[0] * (1 - ROUNDING) else None
    if above == len(levels):
        return powers[-1]
    share = (levels[above] - probability) / (levels[above] - levels[above - 1])
    return max(powers[above] - share * (powers[above] - powers[above - 1]), powers[above - 1])


def _lowest_draw(forecast: DerForecast, options: Options) -> float:
    """The probability level of the smallest of N draws.

    Inverting the distribution of that minimum takes one random number for any N, and a larger N can only
    lower it. The number comes from the seed and the id, so neither order nor other units change it.
    """
    digest = blake2b(f"{options.seed:x}/{forecast.id}".encode(), digest_size=6).digest()
    uniform = (int.from_bytes(digest) + 0.5) / 2**48
    level = -math.expm1(math.log(uniform) / scenario_count(options.risk, options.confidence))
    if forecast.quantiles is not None and forecast.quantiles.probabilities[0] <= options.risk:
        return max(level, forecast.quantiles.probabilities[0])  # which meets the risk for certain
    return level


def _shortfalls_allowed(count: int, risk: float) -> int:
    """A new draw falls below the k-th smallest of n samples with probability k / (n + 1)."""
    return min(count, math.floor(risk * (count + 1) + ROUNDING))


def _ensemble_caps(
    samples: NDArray[np.float64], uncertainty: Uncertainty, risk_each: float, options: Options
) -> NDArray[np.float64] | None:
    """Caps from joint draws, a row for each unit. None when the draws are too few."""
    units, count = samples.shape
    if uncertainty == "scenario":
        needed = scenario_count(options.risk, options.confidence)
        # Without replacement: repeats would void the confidence.
        drawn = np.random.default_rng(options.seed).permutation(count)[:needed]
        return samples[:, drawn].min(axis=1) if count >= needed else None
    ordered = np.sort(samples, axis=1)
    if uncertainty == "joint":
        rank = _joint_rank(samples, ordered, _shortfalls_allowed(count, risk_each * units))
    else:
        rank = _shortfalls_allowed(count, risk_each)
    return ordered[:, rank - 1] if rank else None


def _joint_rank(samples: NDArray[np.float64], ordered: NDArray[np.float64], allowed: int) -> int:
    """The highest rank at which only `allowed` draws miss a cap that the other draws set.

    A draw misses one exactly when some unit's value in it has that rank or a lower one.
    """
    ranks = [np.searchsorted(line, row, side="right") for line, row in zip(ordered, samples, strict=True)]
    lowest_ranks = np.sort(np.min(ranks, axis=0))
    return allowed if allowed == len(lowest_ranks) else min(allowed, int(lowest_ranks[allowed]) - 1)


def _too_few_samples(
    unit: DerForecast, uncertainty: Uncertainty, risk_each: float, options: Options
) -> Fault:
    if uncertainty == "scenario":
        enough = scenario_count(options.risk, options.confidence)
        aim = f"the scenario approach at risk {options.risk:g} and confidence {options.confidence:g}"
    else:
        enough = math.ceil((1 - ROUNDING) / risk_each) - 1
        aim = f"a {'joint ' if uncertainty == 'joint' else ''}risk of {options.risk:g}"
    return Fault(
        message=f'forecast of "{unit.id}": {len(unit.samples_mw or [])} samples are too few for {aim} '
        f"(give {enough}, or ask for a higher risk)",
        element_id=unit.id,
    )
