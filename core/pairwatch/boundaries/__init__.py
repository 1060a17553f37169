"""Time-uniform boundaries: Gaussian, SAGE and a martingale. They know no statistic."""
