"""Fitting a `Model` to the warm-up rows, or to a reference sample."""

from dataclasses import replace
from typing import Any

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.rows.unpaired import scarcer_arm
from pairwatch.rows.view import RowsView
from pairwatch.statistics.model import Carry, Model
from pairwatch.statistics.plan import Plan
from pairwatch.summaries.dependence import block_length
from pairwatch.summaries.moments import block_means
from pairwatch.summaries.summary import EMPTY

CALIBRATION_ROWS = 16_384
"""However late `start` is, the model is fixed after this many rows."""


def warm_up_rows(plan: Plan, layout: Layout | None, rows: Floats | None) -> int:
    """How many rows the model is fitted to, as far as these first ones tell.

    That is `start`, and for unequal arms as many times `start` as give each arm half of it.
    """
    size = step = min(plan.settings.start, CALIBRATION_ROWS)
    if rows is not None and layout and layout.y and plan.statistic.unpaired:
        while size <= min(len(rows), CALIBRATION_ROWS - 1) and 2 * scarcer_arm(rows[:size]) < step:
            size = min(size + max(step, size // 8), CALIBRATION_ROWS)
    return size


def fit(plan: Plan, layout: Layout, rows: Floats) -> Model:
    """The statistic's model for these rows, with blocks of one row."""
    model: Model = plan.statistic.fit(plan, layout, rows)
    return model


def with_blocks(model: Model, rows: Floats) -> Model:
    """The model with its block length, chosen from the first live rows unless it is set."""
    block = model.plan.settings.block
    if isinstance(block, int):
        return changed(model, block=block, wanted_block=block)
    wanted = model.block_length(rows)
    return changed(model, block=max(min(wanted, len(rows) // 6), 1), wanted_block=wanted)


def fit_reference(plan: Plan, layout: Layout, rows: Floats) -> Model:
    """A model that holds the reference, sorted and then shuffled so that order moves no figure."""
    shuffled = np.random.default_rng(plan.settings.seed).permutation(rows[np.lexsort(rows.T[:8])])
    model = fit(plan, layout, shuffled[:CALIBRATION_ROWS])
    carry, summary = Carry(), EMPTY
    for at in range(0, len(rows), 1024):
        chunk, carry = model.summarise(RowsView(shuffled[at : at + 1024]), carry)
        summary = summary.absorb(chunk, thin=True)
    inflation = _inflation(model.terms(rows[:CALIBRATION_ROWS]))
    return changed(model, reference=model.reference_of(summary, inflation, shuffled[:1000].copy()))


def _inflation(terms: Floats) -> float:
    block = min(block_length(terms), len(terms) // 20)
    if block == 1:
        return 1.0
    ratio = block_means(terms, block).var(axis=0, ddof=1).sum() / terms.var(axis=0).sum()
    return max(block * float(ratio), 1.0)


def changed(model: Any, **changes: Any) -> Model:
    """A copy of a model with some fields replaced."""
    result: Model = replace(model, **changes)
    return result
