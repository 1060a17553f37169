"""Likelihood bounds for a rate, which hold however few events there are."""

import math


def share_bounds(rate: float, trials: float, critical: float) -> tuple[float, float]:
    """The shares whose z-score at this rate is `critical`; 0 or 1 if even that is likelier.

    The z-score is `sqrt(2 trials KL(share, rate))`.

    >>> [round(end, 3) for end in share_bounds(0.99, 1000, 3.0)]
    [0.979, 0.998]
    """
    limit = critical**2 / (2 * trials)
    return _least_share(rate, limit), 1 - _least_share(1 - rate, limit)


def rate_bounds(share: float, trials: float, critical: float) -> tuple[float, float]:
    """The rates at which the z-score of this share is `critical`, below it and above.

    >>> [round(end, 4) for end in rate_bounds(0.0, 1000, 3.0)]
    [0.0, 0.0045]
    """
    limit = critical**2 / (2 * trials)
    return _least_rate(share, limit), 1 - _least_rate(1 - share, limit)


def _least_share(rate: float, limit: float) -> float:
    """Solve `KL(share, rate) = limit` for the share, by Newton's method."""
    if limit >= -math.log1p(-rate):
        return 0.0
    share = rate - math.sqrt(2 * limit * rate * (1 - rate)) + limit * (1 - 2 * rate) / 3
    share = share if rate * 1e-3 < share < rate else rate * 1e-3
    for _ in range(60):
        of_events, of_others = math.log(share / rate), math.log((1 - share) / (1 - rate))
        excess = share * of_events + (1 - share) * of_others - limit
        step = excess / (of_events - of_others) if share < rate else 0.0
        share = max(share - step, share / 10)
        if abs(step) <= 0.01 * min(rate - share, share):
            break
    return share


def _least_rate(share: float, limit: float) -> float:
    """Solve `KL(share, rate) = limit` for the rate, by Newton's method on its log odds."""
    if share <= 0 or limit <= 0:
        return max(share, 0.0)
    if share >= 1:
        return math.exp(-limit)
    entropy = -share * math.log(share) - (1 - share) * math.log1p(-share)
    odds = math.log(share / (1 - share)) - math.sqrt(2 * limit / (share * (1 - share)))
    odds = max(odds, -(limit + entropy) / share)
    for _ in range(60):
        surprise = max(odds, 0.0) + math.log1p(math.exp(-abs(odds)))
        rate = math.exp(odds - surprise)
        step = (surprise - share * odds - entropy - limit) / min(rate - share, -1e-300)
        odds -= step
        if abs(step) < 1e-9:
            break
    return min(math.exp(odds - max(odds, 0.0) - math.log1p(math.exp(-abs(odds)))), share)
