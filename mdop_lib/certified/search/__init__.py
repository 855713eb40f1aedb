"""The one-bus search's tree of regions: which is next, and how it is tightened and split. Start at loop.py."""
