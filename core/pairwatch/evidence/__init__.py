"""From a summary to a verdict: intervals, tests and the rule that joins them."""
