"""The one-bus search's cuts, and the master problem that makes a region's bound of them. Start at cuts.py."""
