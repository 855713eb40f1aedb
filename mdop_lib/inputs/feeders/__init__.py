"""Feeders from OpenDSS, pandapower and MATPOWER. Start at `reader.py`."""
