"""One case for each way through the core. A new statistic joins the contract suite here."""

from dataclasses import dataclass, field

import numpy as np

from pairwatch import Monitor
from pairwatch.engine import calibration
from pairwatch.registry import REGISTRY
from pairwatch.rows.layout import Layout
from pairwatch.statistics.plan import Plan
from pairwatch.statistics.statistic import look_up


def product(a, b):
    """Its mean is the squared mean, and it is degenerate where that is 0."""
    return a * b


@dataclass(frozen=True)
class Case:
    statistic: object
    columns: int = 1
    arms: int = 2
    settings: dict = field(default_factory=dict)
    reference: bool = False

    @property
    def kernel(self):
        return self.statistic if callable(self.statistic) else None

    def monitor(self, **settings):
        reference = self.rows(600, seed=99)[0] if self.reference else None
        return Monitor(self.statistic, reference=reference, **self.settings | settings)

    def model(self):
        """The model that a monitor would fix at the end of its warm-up."""
        plan = Plan(self.monitor().settings, look_up(self.statistic), self.reference)
        arms = self.rows(600, seed=99)
        layout, rows = Layout.of(*[*arms, None][:2]), np.column_stack(arms)
        fit = calibration.fit_reference if self.reference else calibration.fit
        return calibration.with_blocks(fit(plan, layout, rows), rows)

    def rows(self, n, seed=0, change_at=None):
        """Arms that agree, until the last is changed in a way that every statistic sees."""
        rng = np.random.default_rng([seed, 7])
        arms = [rng.normal(size=(n, self.columns)) for _ in range(self.arms)]
        if change_at is not None:
            arms[-1][change_at:] += 1.5 * arms[0][change_at:, :1] + 1
        return [arm[:, 0] if self.columns == 1 else arm for arm in arms]


CASES = {name: Case(name, look_up(name).columns or 1) for name in REGISTRY} | {
    "quantile": Case("quantile", settings={"q": 0.9}),
    "one mean": Case("mean", arms=1, settings={"null": 0.0}),
    "one quantile with limits": Case("quantile", arms=1, settings={"q": 0.9, "limits": (1.1, 1.5)}),
    "relative quantile": Case("quantile", settings={"q": 0.8, "relative": True}),
    "mean in blocks": Case("mean", settings={"block": 7}),
    "quantile in blocks": Case("quantile", settings={"q": 0.7, "block": 7}),
    "mean with a reference": Case("mean", arms=1, reference=True),
    "quantile with a reference": Case("quantile", arms=1, settings={"q": 0.9}, reference=True),
    "superiority with a reference": Case("superiority", arms=1, reference=True),
    "one variance": Case("variance", arms=1, settings={"null": 1.0}),
    "one gmd with limits": Case("gmd", arms=1, settings={"limits": (0.8, 1.5), "boundary": "lil"}),
    "wide variance": Case("variance", 3),
    "wide mmd": Case("mmd", 3),
    "mmd in blocks": Case("mmd", settings={"block": 7}),
    "gmd in blocks": Case("gmd", settings={"block": 7}),
    "mmd by lags": Case("mmd", settings={"regime": "nondegenerate"}),
    "martingale": Case("mmd", settings={"boundary": "martingale", "start": 20}),
    "own kernel": Case(product),
    "own degenerate kernel": Case(product, arms=1, settings={"regime": "degenerate"}),
    "mmd with a reference": Case("mmd", arms=1, reference=True),
    "gmd with a reference": Case("gmd", 2, arms=1, reference=True),
}

STORED_CASES = CASES | {
    "mean with a split": Case("mean", settings={"split": (9, 1)}),
    "mmd with limits": Case("mmd", settings={"limits": (0, 0.002)}),
}
"""Those too that only saved state needs."""
