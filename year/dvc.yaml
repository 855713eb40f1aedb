# `make year`. A year's plan is too large to commit, so only metrics and executed notebooks are kept.
vars:
  - ../params.yaml

stages:
  certified:
    matrix:
      case: ${year.cases}
    wdir: ..
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/03_experiment.ipynb
      runs/year/${item.case}_certified.ipynb
      --publish results/year/${item.case}_certified.ipynb
      --case ${item.case} --days ${year.days} --method certified --gap ${year.gap} --show false
      --plan_file ../runs/year/${item.case}_certified.nc
      --metrics_file ../results/year/${item.case}_certified.json
    params: [year.days, year.gap]
    deps: [ # all that can change a plan
      notebooks/03_experiment.ipynb, "data/cases/${item.case}.yaml", data/cases/slow.csv, data/cases/fast.csv,
      requirements.lock, mdop_lib/__init__.py, mdop_lib/_hooks.py, mdop_lib/_moved.py, mdop_lib/errors.py,
      mdop_lib/api.py, mdop_lib/io, mdop_lib/case, mdop_lib/inputs/__init__.py, mdop_lib/inputs/checks.py,
      mdop_lib/inputs/futures.py, mdop_lib/inputs/plant_profiles.py, mdop_lib/inputs/plausibility.py, mdop_lib/inputs/profiles.py,
      mdop_lib/inputs/reader.py, mdop_lib/inputs/source.py, mdop_lib/inputs/timeseries, mdop_lib/inputs/wording.py,
      mdop_lib/inputs/yamltree.py, mdop_lib/model, mdop_lib/solvers, mdop_lib/runtime, mdop_lib/certified,
      mdop_lib/methods,
      mdop_lib/plans/__init__.py, mdop_lib/plans/advice.py, mdop_lib/plans/audit.py, mdop_lib/plans/audit_optional.py,
      mdop_lib/plans/audit_life.py, mdop_lib/plans/life.py,
      mdop_lib/plans/claims.py, mdop_lib/plans/dataset.py, mdop_lib/plans/file.py,
      mdop_lib/paper/__init__.py, mdop_lib/paper/run_papermill.py, mdop_lib/paper/variants.py,
    ]
    outs:
      - results/year/${item.case}_certified.ipynb: {cache: false}
      - results/year/${item.case}_certified.json: {cache: false}

  solar:
    wdir: ..
    vars: [{notebook: 10_solar}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/year/solar.ipynb
      --publish results/year/solar.ipynb --days ${year.days} --gap ${year.solar_gap}
    params: [year.days, year.solar_gap]
    deps: &drawing [ # these notebooks show what they solve
      "notebooks/${notebook}.ipynb", data/cases, mdop_lib/paper/__init__.py, mdop_lib/paper/run_papermill.py,
      requirements.lock, mdop_lib/__init__.py, mdop_lib/_hooks.py, mdop_lib/_moved.py, mdop_lib/errors.py,
      mdop_lib/api.py, mdop_lib/io, mdop_lib/case, mdop_lib/inputs/__init__.py, mdop_lib/inputs/checks.py,
      mdop_lib/inputs/futures.py, mdop_lib/inputs/plant_profiles.py, mdop_lib/inputs/plausibility.py, mdop_lib/inputs/profiles.py,
      mdop_lib/inputs/reader.py, mdop_lib/inputs/source.py, mdop_lib/inputs/timeseries, mdop_lib/inputs/wording.py,
      mdop_lib/inputs/yamltree.py, mdop_lib/model, mdop_lib/solvers, mdop_lib/runtime, mdop_lib/certified,
      mdop_lib/methods, mdop_lib/plans,
      mdop_lib/planning/__init__.py, mdop_lib/planning/report/__init__.py, mdop_lib/planning/report/balance.py,
      mdop_lib/planning/report/canvas.py, mdop_lib/planning/report/diagram.py, mdop_lib/planning/report/display.py,
      mdop_lib/planning/report/duals.py, mdop_lib/planning/report/economics.py, mdop_lib/planning/report/limits.py,
      mdop_lib/planning/report/life_plots.py, mdop_lib/planning/report/life_tables.py,
      mdop_lib/planning/report/lifetime.py, mdop_lib/planning/report/lost.py,
      mdop_lib/planning/report/operation.py, mdop_lib/planning/report/plots.py, mdop_lib/planning/report/shortfall.py,
      mdop_lib/planning/report/summary.py, mdop_lib/planning/report/tables.py, mdop_lib/planning/report/timelines.py,
      mdop_lib/planning/report/units.py, mdop_lib/planning/report/frontier.py,
    ]
    outs:
      - results/year/solar.ipynb: {cache: false}

  share:
    wdir: ..
    vars: [{notebook: 16_renewable_share}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/year/renewable_share.ipynb
      --publish results/year/renewable_share.ipynb --days ${year.days} ${year.share}
    params: [year.days, year.share]
    deps: *drawing
    outs:
      - results/year/renewable_share.ipynb: {cache: false}
