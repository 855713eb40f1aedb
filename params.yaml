# What the pipelines run. They rerun only the stages that a change here touches.
experiment:
  cases: [case1, case2] # files in data/cases
  days: [3, 7, 14]

own_rows: # of Tables I and II, marked as ours
  own_cases: [congested] # where the network's limits bind
  own_days: [3]

# The algorithms. Each setting is the argument of `mdop.solve` with the same name.
staging: # RH and every MPC
  stages: 6 # S in the paper
  gap: 0.0025 # to which each stage is solved
  later_builds: true # a later stage may add equipment, and pays for the addition
  overlap_hours: 0
  solver: highs

mpc: # every MPC
  iterations: 3 # N in the paper
  coarse: 1

printed: # Algorithm 1 as the paper prints it; the tables refuse to give that name to anything else
  update: prices
  safeguards: []
  keep: last

rh:
  safeguards: []

safeguarded: # our MPC
  update: prices
  safeguards: [proximal, cap, backtracking]
  keep: best

cuts: # our MPC with every pass's duals kept
  update: cuts
  safeguards: [proximal, cap, backtracking]
  keep: best
  iterations: 6 # in place of mpc.iterations

certified:
  gap: 0.0025

fig4:
  bus: 671

# For `make studies`.
convex: # the MPC of Sec. III-A, with the update and safeguards of `printed`, `safeguarded` and `cuts`
  cases: [case1, case2]
  days: 1
  stages: 6
  iterations: 60
  # The first case again, with cuts, from each of these days.
  dates: ["2016-02-15", "2016-03-15", "2016-04-15", "2016-05-15", "2016-06-15", "2016-07-15", "2016-08-15", "2016-09-15", "2016-10-15", "2016-11-15"]

weekly: # the experiment again, from the start of each week
  cases: [case1, case2]
  weeks: 52
  days: 3

changes: # the examples of changing the model
  days: 1

updates: # the examples of changing the algorithm
  days: 1
  convex_passes: 60
  integer_passes: 6

quick: # what `make quick` changes
  experiment: {days: [1]}
  own_rows: {own_days: [0.25]}
  cuts: {iterations: 3}
  convex: {cases: [case1], days: 0.5, iterations: 3, dates: ["2016-02-15"]}
  weekly: {cases: [case1], weeks: 2, days: 0.25}
  changes: {days: 0.25}
  updates: {days: 0.25, convex_passes: 3, integer_passes: 2}

year: # for `make year`
  cases: [case1, case2]
  days: 365
  gap: 0.0025
  solar_gap: 0.01
  share: {start: "2016-01-01", shares: [0.6, 0.65, 0.7, 0.75, 0.8], gap: 0.02}
