"""The optimisation model.

paper.py          Eqs. (1)-(8) as printed; start here
strengthened.py   the perspective and tight forms, as rows that replace or add to those
devices/          one file for each part beyond the paper
declare.py        the `Model` on which all of them, and a user's additions, are written
assemble.py       which of them make up the model of a case
compile/          one step to a matrix, repeated over time; the export to Pyomo; additions to plain terms
system.py         the units and nodes that the equations run over
network.py        the smallest network that holds the limits that matter
subproblem.py     the full horizon or one stage, with the designs that it may choose from
schedule.py       decisions as arrays
"""
