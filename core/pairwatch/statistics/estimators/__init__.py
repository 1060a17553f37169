"""Estimators of U-statistics. Each is fitted during warm-up, and then turns rows into sums."""
