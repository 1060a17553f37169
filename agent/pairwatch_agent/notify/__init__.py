"""Crossings and clearings sent straight to a webhook or Alertmanager.

snapshot -> events -> outbox (stored) -> sender -> target
"""
