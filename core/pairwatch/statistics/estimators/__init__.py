"""The ways from rows to the terms that a summary sums. Each is fitted once, during warm-up."""
