"""Meter exports and other time series. Start at `reader.py`."""
