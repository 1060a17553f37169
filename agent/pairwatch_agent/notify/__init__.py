"""Crossings and clearings sent straight to a webhook or Alertmanager.

snapshot -> news -> outbox (stored) -> courier -> target
"""
