"""From files to a `Case`: its YAML, time series, weather and feeders. Start at `reader.py`."""
