"""Units for `mmd` and `energy`: the scatter of features is taken over buckets of units."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from pairwatch.rows.arrays import Floats
from pairwatch.rows.units import BUCKETS
from pairwatch.settings import Settings
from pairwatch.statistics.units import bucket_freedom
from pairwatch.summaries.features import FeatureMoments


def bucket_features(x: Floats, y: Floats, units: Floats) -> Floats:
    """For each bucket: its rows in x, those in y, and their part in the sum of `psi`.

    `x` and `y` are each arm's features, as cosines and sines. They are centred on their joint mean,
    so that a bucket with more rows in one arm shows no difference for that.
    """
    sums = np.zeros((BUCKETS, 2 + x[0].size))
    centre = (x.mean(axis=0) + y.mean(axis=0)).ravel() / 2
    for arm, features in enumerate((x, y)):
        order = np.argsort(own := units[:, arm].astype(np.uint8), kind="stable")
        counts = np.bincount(own, minlength=BUCKETS)
        (used,) = counts.nonzero()
        rows = features[order].reshape(len(order), -1) - centre
        totals = np.add.reduceat(rows, (counts.cumsum() - counts)[used])
        sums[:, arm] = counts
        sums[used, 2:] += totals * (arm - 0.5)
    return sums


def shares_of(sums: Floats) -> Floats:
    """Each bucket's share of the rows of x, and of y."""
    shares: Floats = sums[:, :2].T / sums[:, 0].sum()
    return shares


def over_units(moments: FeatureMoments, sums: Floats, settings: Settings) -> FeatureMoments:
    """The moments with the scatter that the buckets show, unless the rows' own is larger.

    Only squared lengths are read from them, so the features need not be in the order of `moments`.
    """
    shares, count = shares_of(sums), moments.count
    parts = sums[:, 2:] / sums[:, 0].sum()
    errors = parts - np.outer(shares.mean(axis=0), parts.sum(axis=0))
    errors *= (count * max(count - 1, 1) / np.maximum(1 - shares.max(axis=0), 1e-9))[:, None] ** 0.5
    if (sum_sq := float(np.vdot(errors, errors))) > moments.sum_sq:
        moments = replace(moments, sum_sq=sum_sq, sample=(errors,), scatter_upper=None)
    # Few units estimate the scatter poorly, so the boundary widens as Student's t does, at about
    # the chance that one look may spend.
    chance = settings.alpha / settings.family / (1e4 if settings.mode == "watch" else 60)
    widening = float(stdtrit(bucket_freedom(shares), chance) / ndtri(chance)) ** 2
    return replace(moments, null_sum_sq=moments.sum_sq * min(widening, 1e12))
