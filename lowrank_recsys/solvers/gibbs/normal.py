"""The standard normal distribution and its truncations, on SIMD lanes. The tests hold each function against SciPy.

The library's own functions take one value at a time, and would double the time of a sweep.
"""

from typing import Any

import numpy as np

from lowrank_recsys._core.compiling import inner
from lowrank_recsys._core.simd import broadcast, exponent, floor, if_less, larger, power_of_two, root, smaller, splat

Lanes = Any

# The bound of the lowest and of the highest level. It is finite so that no arithmetic gives NaN.
UNBOUNDED = 1e4
# Further out than this, the approximations lose their relative accuracy.
_FAR = 4.0
# Even a rating that says almost nothing keeps this much curvature, which Newton's method divides by.
_LEAST_CURVATURE = 0.02


@inner
def density_and_cdf(x: Lanes) -> tuple[Lanes, Lanes]:
    """Both to within 2e-6. The distribution function is formula 26.2.17 of Abramowitz and Stegun."""
    size = smaller(larger(x, 0.0 - x), 12.0)
    power = size * size * -0.72134752 - 1.32574806
    whole = floor(power)
    f = power - whole
    density = power_of_two(whole) * (1.0 + f * (0.6930440 + f * (0.2412828 + f * (0.0522404 + f * 0.0134266))))
    t = 1.0 / (1.0 + 0.2316419 * size)
    tail = density * t * (0.31938153 + t * (-0.35656378 + t * (1.78147794 + t * (-1.82125598 + t * 1.33027443))))
    return density, if_less(x, 0.0, tail, 1.0 - tail)


@inner
def quantile(chance: Lanes) -> Lanes:
    """To within 6e-4, by formula 26.2.23 of Abramowitz and Stegun."""
    tail = larger(smaller(chance, 1.0 - chance), 1e-35)
    whole = exponent(tail)
    f = tail * power_of_two(0.0 - whole) - 1.0
    log = 0.69314718 * whole + f * (0.9994944 + f * (-0.4919090 + f * (0.2894748 + f * (-0.1360628 + f * 0.0321585))))
    t = root(-2.0 * log)
    x = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    return if_less(chance, 0.5, 0.0 - x, x)


@inner
def _mirrored(low: Lanes, high: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A sign, and the interval times that sign. Its middle is then negative, where small chances do not round away."""
    return if_less(low + high, 0.0, 1.0, -1.0), smaller(low, 0.0 - high), smaller(high, 0.0 - low)


@inner
def truncated_draw(low: Lanes, high: Lanes, uniform: Lanes) -> Lanes:
    """A standard normal draw, given that it lies between `low` and `high`."""
    sign, low, high = _mirrored(low, high)
    below, above = density_and_cdf(low)[1], density_and_cdf(high)[1]
    return sign * smaller(larger(quantile(below + uniform * (above - below)), low), high)


@inner
def truncated_moments(low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    """The mean and variance of a standard normal value between `low` and `high`. The variance stays below 1."""
    sign, low, high = _mirrored(low, high)
    # A distant interval has its mass at its near end wherever it lies, so it is worked out nearer and moved back.
    shift = larger(0.0 - high - _FAR, 0.0)
    low, high = larger(low + shift, -12.0), smaller(high + shift, 12.0)
    (low_density, below), (high_density, above) = density_and_cdf(low), density_and_cdf(high)
    mass = larger(above - below, 1e-12)
    mean = smaller(larger((low_density - high_density) / mass, low), high)
    variance = 1.0 + (low * low_density - high * high_density) / mass - mean * mean
    widest = smaller((high - low) * (high - low) / 12.0, 1.0 - _LEAST_CURVATURE)
    return sign * (mean - shift), smaller(larger(variance, 0.0), widest)


@inner
def level_bounds(ratings: Lanes, boundaries: np.ndarray) -> tuple[Lanes, Lanes]:
    """The interval of latent values that gives each rating. See `RatingLevels.boundaries`."""
    low, high, count = splat(-UNBOUNDED), splat(UNBOUNDED), len(boundaries)
    for at in range(0, 3 * count, 3):
        back = 3 * (count - 1) - at
        low = if_less(broadcast(boundaries, at + 1), ratings, broadcast(boundaries, at + 2), low)
        high = if_less(ratings, broadcast(boundaries, back), broadcast(boundaries, back + 2), high)
    return low, high
