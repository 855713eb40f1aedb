"""Line losses, fed back as load, so that every search that can solve a lossless case still applies.

rounds.py     drafts, then a plan that supplies its own losses, then a bound; start here
siting.py     moves of built units that save more in losses than they cost
settling.py   dispatch again until the losses supplied are the losses caused
flow.py       DistFlow's currents for a schedule
"""
