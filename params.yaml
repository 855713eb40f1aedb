# What the pipeline runs. `make reproduce` reruns only the stages that a change here touches.
experiment:
  cases: [case1, case2] # files in data/cases
  days: [3, 7, 14]

staging: # for MPC and RH
  stages: 6 # S in the paper
  gap: 0.0025 # to which each stage is solved
  later_builds: true # a later stage may add equipment, and pays for the addition

mpc:
  iterations: 3 # N in the paper

certified:
  gap: 0.0025

fig4:
  bus: 671

convex: # the MPC of Sec. III-A
  cases: [case1, case2]
  days: 1
  stages: 6
  iterations: 60

weekly: # the experiment again, from the start of each week
  cases: [case1, case2]
  weeks: 52
  days: 3
  cut_passes: 6

changes: # the examples of changing the model
  days: 1

quick: # what `make quick` changes
  experiment: {days: [1]}
  convex: {cases: [case1], days: 0.5, iterations: 3}
  weekly: {cases: [case1], weeks: 2, days: 0.25, cut_passes: 3}
  changes: {days: 0.25}

year: # for `make year`
  cases: [case1, case2]
  days: 365
  gap: 0.0025
  solar_gap: 0.01
  share: {start: "2016-01-01", shares: [0.6, 0.65, 0.7, 0.75, 0.8], gap: 0.02}
