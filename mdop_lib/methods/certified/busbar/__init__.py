"""The fast search: branch and bound over designs, by dynamic programs on a one-bus relaxation of the model.

A "set" is a generator, and a "combination" says how many sets of each type run. A design's "totals" are its battery
rating, its usable stored energy, and the MW of plant on each profile; a "box" is a range for each.

The search
    search.py       the loop; start here
    tree.py         the open nodes, the cuts so far, and the cutoff
    choosing.py     nodes whose sets are still open: the continuous relaxation, then a node for each choice of sets
    probing.py      nodes whose sets are chosen: tighten the box, cut it, halve it
    mixing.py       nodes that build several types of battery
    branching.py    how a node is split
    effort.py       how fine a cut to make, and which total to halve
    designs.py      designs as vectors, and nodes
    master.py       the linear program over a node's designs and cuts
    cuts.py         the kinds of cut
    pricing.py      a box's steps at the prices for a cut, and what the box's width loses
    feeder.py       cuts on the load that the feeder sheds, and the choice of sites
Plans
    plans.py        from a promising design to the incumbent
    candidates.py   integer designs from the master's
    primal.py       what a design costs to run, and a local search on its sizes
    operation.py    one design's path
    support.py      what the feeder asks of that path in each step
    schedules.py    that path, written out unit by unit
    finishing.py    dispatch again what breaks a ramp or a network limit
The model, and its compiled kernels
    model.py        the busbar relaxation
    commitment.py   combinations of sets, and graphs of commitment states
    connection.py   a grid's limits and prices
    demand_charge.py  its monthly charge, as caps for plans and surcharges for bounds
    priorities.py   loads with their own shed penalties
    step.py         one step's cost against the energy stored
    merit_order.py  that cost's pieces
    duals.py        prices of stored energy, from the steps' convex hulls
    rents.py        prices of the sun and battery that a step borrows
    mixed_prices.py  prices for several types of battery together
    bound.py        the dynamic program that bounds a box
    dispatch.py     the dynamic program that runs a design
    rows.py         what those two share
    compiled.py     numba, and its cache
    warm_up.py      compile ahead of time
"""
