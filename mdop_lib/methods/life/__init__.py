"""A project's whole life: what to buy in each build year of each future. docs/project-life.md derives the bound.

search.py     branch and bound over schedules of purchases, and staging by RH or MPC; start here
stages.py     the tree of stages, and the prices on equipment that let each be solved alone
designing.py  one stage's design, and a bound on its cost
running.py    every year, run with what has been bought
whole.py      all periods in one integer program, for small cases
method.py     which of these runs, and the plan that is returned
"""
