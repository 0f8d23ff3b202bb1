"""Effective sample size and R-hat, as ArviZ defines them, for many elements at once.

Each function takes draws as (chain, draw, element) and gives a value for each element. See
Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16, 667-718.

ArviZ's own functions (0.23 and 1.3) take 4 to 6 times as long. They would add about 30% to the CPU
time of a fit of the engine data, and 16 s to a pooled fit of 2,000 groups.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

from zfb.values import Array

_BLOCK = 2**17  # values worked on at once
_DIRECT_LAGS = 16  # good draws need no more, and these cost less than a Fourier transform


def ess_mean(draws: Array) -> Array:
    """The effective sample size of the mean."""
    return _by_block(lambda halves: [_ess(halves)], draws, 1)[0]


def ess_bulk_and_r_hat(draws: Array) -> tuple[Array, Array]:
    """The bulk effective sample size, and the rank R-hat, which is NaN for a constant."""

    def both(halves: Array) -> list[Array]:
        flat = halves.reshape(len(halves), -1)
        order = np.argsort(flat)
        ordered = np.take_along_axis(flat, order, -1)
        scores = _normal_scores(ordered, order).reshape(halves.shape)
        middle = flat.shape[1] // 2
        distance = np.abs(ordered - (ordered[:, [middle - 1]] + ordered[:, [middle]]) / 2)
        again = np.argsort(distance, kind="stable")  # merges the two sorted runs
        folded = _normal_scores(*(np.take_along_axis(x, again, -1) for x in (distance, order)))
        bulk, tail = _r_hat(scores), _r_hat(folded.reshape(halves.shape))
        return [_ess(scores), np.where(tail > bulk, tail, bulk)]

    ess, r_hat = _by_block(both, draws, 2)
    return ess, r_hat


def _by_block(statistics: Callable[[Array], list[Array]], draws: Array, count: int) -> Array:
    """Apply to the halves of the chains, as (element, half, draw)."""
    chains, length, elements = draws.shape
    results, half = np.full((count, elements), np.nan), length // 2
    if length < 4:
        return results
    step = max(_BLOCK // (chains * length), 1)
    for start in range(0, elements, step):
        block = draws[..., start : start + step].transpose(2, 0, 1)
        halves = np.empty((len(block), 2 * chains, half))
        halves[:, :chains], halves[:, chains:] = block[..., :half], block[..., -half:]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            found = statistics(halves)
        results[:, start : start + step] = np.where(np.isnan(block).any((1, 2)), np.nan, found)
    return results


@lru_cache(maxsize=2)
def _score_table(size: int) -> Array:
    """The normal score of each rank from 1 to `size`, in steps of a half."""
    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _normal_scores(ordered: Array, order: Array) -> Array:
    """Score each row's sorted values, ties by their mean rank, and put them back in order."""
    size = ordered.shape[1]
    table, scores = _score_table(size), np.empty(ordered.shape)
    for row, values, places in zip(scores, ordered, order, strict=True):
        is_new = values[1:] != values[:-1]
        if is_new.all():
            row[places] = table[::2]
        else:
            edges = np.concatenate([[0], np.flatnonzero(is_new) + 1, [size]])
            row[places] = np.repeat(table[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores


def _r_hat(halves: Array) -> Array:
    length, means = halves.shape[-1], halves.mean(-1, keepdims=True)
    centred = halves - means
    within = np.einsum("ecd,ecd->e", centred, centred) / (halves.shape[1] * (length - 1))
    return np.sqrt(means[..., 0].var(-1, ddof=1) / within + (length - 1) / length)


def _ess(halves: Array) -> Array:
    _, chains, length = halves.shape
    means = halves.mean(-1, keepdims=True)
    centred, between = halves - means, means[..., 0].var(-1, ddof=1)
    lags = max((length - 1) // 2, 1) * 2
    products = [
        np.einsum("ecd,ecd->e", centred[..., lag:], centred[..., : length - lag])
        for lag in range(min(lags, _DIRECT_LAGS))
    ]
    time, ended = _autocorrelation_time(np.transpose(products) / (chains * length), between, length)
    if lags > _DIRECT_LAGS and not ended.all():
        size = fft.next_fast_len(2 * length, real=True)
        power = (np.abs(fft.rfft(centred[~ended], size)) ** 2).mean(1)
        covariance = fft.irfft(power, size)[:, :lags] / length
        time[~ended] = _autocorrelation_time(covariance, between[~ended], length)[0]
    total = chains * length
    is_constant = np.ptp(halves, axis=(1, 2)) < np.finfo(float).resolution
    return np.where(is_constant, total, total / np.maximum(time, 1 / np.log10(total)))


def _autocorrelation_time(covariance: Array, between: Array, length: int) -> tuple[Array, Array]:
    """Geyer's initial monotone sequence, and whether it ended within the lags given."""
    variance = covariance[:, :1]
    rho = 1 - (variance * length / (length - 1) - covariance) / (variance + between[:, None])
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    stops = ~(pairs > 0)
    ended = stops.any(-1)
    last = np.where(ended, stops.argmax(-1), pairs.shape[1] - 1)
    rows, is_kept = np.arange(len(rho)), np.arange(pairs.shape[1]) < last[:, None]
    kept = np.where(is_kept, np.minimum.accumulate(pairs, -1), 0).sum(-1)
    even = rho[rows, 2 * last]
    time = 2 * kept - 1 + np.where((even > 0) | (pairs[rows, last] >= 0), even, 0)
    return np.where(np.isnan(pairs[:, 0]), np.nan, time), ended
