"""What `mean`, `quantile` and `superiority` share: they need each arm's own law, and no pairs."""
