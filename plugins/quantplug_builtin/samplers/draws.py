"""Random draws for kernels. A stream is a one-element int64 array, stepped by SplitMix64's mixing."""

import numpy as np

from quantplug.api import Int64s, inline, shift_right, subroutine, wrapping_multiply

INVERSION_MEAN = 24.0  # above it, a binomial is first narrowed by an order statistic
FACTORS = 0x2545F4914F6CDD1D, 0xBF58476D1CE4E5B9 - 2**64, 0x94D049BB133111EB - 2**64
FRACTION_BITS = 52  # of a float
WORDS_IN_CACHE_LINE = 8


def new_stream() -> Int64s:
    """It has a cache line to itself, since threads that wrote to one line would hold each other up."""
    return np.zeros(2 * WORDS_IN_CACHE_LINE, np.int64)[WORDS_IN_CACHE_LINE:][:1]


@inline
def mixed(value: int) -> int:
    """A hash in which each bit of the result depends on every bit of the value."""
    value = wrapping_multiply(value, FACTORS[0])
    value = wrapping_multiply(value ^ shift_right(value, 30), FACTORS[1])
    value = wrapping_multiply(value ^ shift_right(value, 27), FACTORS[2])
    return value ^ shift_right(value, 31)


@inline
def start_stream(stream: Int64s, seed: int, number: int) -> None:
    stream[0] = mixed(mixed(seed) ^ (number + 1)) // 2  # halved, to leave room for counting up


@inline
def uniform(stream: Int64s) -> float:
    """Strictly between 0 and 1."""
    stream[0] += 1
    return (shift_right(mixed(stream[0]), 64 - FRACTION_BITS) + 0.5) / 2.0**FRACTION_BITS


@inline
def normal(stream: Int64s) -> float:
    """By Leva's (1992) ratio of uniforms, which seldom needs a logarithm."""
    while True:
        u, v = uniform(stream), 1.7156 * (uniform(stream) - 0.5)
        x, y = u - 0.449871, abs(v) + 0.386595
        bound = x * x + y * (0.196 * y - 0.25472 * x)
        if bound < 0.27597 or (bound <= 0.27846 and v * v <= -4 * u * u * np.log(u)):
            return v / u


@subroutine
def gamma(stream: Int64s, shape: float) -> float:
    """Gamma(shape, 1), by Marsaglia and Tsang (2000): d (1 + c x)³ of a normal x, with rejection.

    A shape below 1 uses Gamma(shape) = Gamma(shape + 1) × uniform^(1 / shape).
    """
    boost = 1.0
    if shape < 1:
        boost, shape = np.exp(np.log(uniform(stream)) / shape), shape + 1
    d = shape - 1 / 3
    c = 1 / np.sqrt(9 * d)
    while True:
        x = normal(stream)
        v = (1 + c * x) ** 3
        if v > 0:
            u = uniform(stream)
            if u < 1 - 0.0331 * x**4 or np.log(u) < 0.5 * x * x + d * (1 - v + np.log(v)):
                return float(boost * d * v)


@subroutine
def binomial(stream: Int64s, trials: int, chance: float) -> int:
    """How many of `trials` uniforms fall below `chance`.

    The uniform of a given rank is a beta variate, and settles all those on one side of it. When few are expected among
    the rest, they are counted by inverting the distribution function.
    """
    certain = 0
    while trials * min(chance, 1 - chance) > INVERSION_MEAN:
        rank = int(trials * chance)
        below = gamma(stream, float(rank))
        split = below / (below + gamma(stream, float(trials + 1 - rank)))
        if split < chance:
            certain, trials, chance = certain + rank, trials - rank, (chance - split) / (1 - split)
        else:
            trials, chance = rank - 1, chance / split
    rare, u, count = max(min(chance, 1 - chance), 0.0), uniform(stream), 0
    if u > 1 - trials * rare:  # below that, it is surely 0
        mass, odds = np.exp(trials * np.log1p(-rare)), rare / (1 - rare)
        while u > mass and count < trials:
            u, count = u - mass, count + 1
            mass *= odds * (trials - count + 1) / count
    return certain + (count if chance <= 0.5 else trials - count)
