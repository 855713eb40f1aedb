"""Run a design one step at a time, with no sight of the future.

run.py          `replay`: checks its arguments, runs a controller, and audits the result; start here
rules.py        load following and cycle charging
predictive.py   the model predictive controller
forecast.py     what that controller expects of the next day, and what it thinks stored energy is worth
step.py         one step on one busbar: which sets may run, the balance of power, and the reserves
state.py        the records that those loops work on
simulation.py   a case and a design as those records, and a controller's run through them
compiled.py     the same loops under numba, for long horizons
warm_up.py      compile ahead of time
result.py       a run as a plan
optional.py     what the grid, loads' own penalties and limits add to that plan
losses.py       line losses, fed back as load until the run supplies them
resize.py       the search for a cheaper design under a controller
"""
