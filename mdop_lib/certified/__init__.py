"""The certified solver: an audited plan, and a bound under every plan. Start at method.py; docs/certified.md explains.

A "fleet" says how many generators of each type are built, and a "combination" how many run. A design's "totals" are its
battery rating, its usable stored energy, and the MW on each profile; a "box" is a range for each. A "region" is a box
with a range for the count of each unit. A plant's "totals" are its sums over the horizon, such as a limit on fuel.
"""
