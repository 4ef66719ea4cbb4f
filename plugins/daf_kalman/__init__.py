"""Kalman filters and smoothers, with the inflation, localization and parameter treatment that they share."""

__all__: list[str] = []
