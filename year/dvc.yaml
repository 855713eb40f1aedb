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
      --case ${item.case} --days ${year.days} --method certified --gap ${year.gap}
      --plan_file ../runs/year/${item.case}_certified.nc
      --metrics_file ../results/year/${item.case}_certified.json
    params: [year.days, year.gap]
    deps:
      - notebooks/03_experiment.ipynb
      - data/cases/${item.case}.yaml
      - data/cases/slow.csv
      - data/cases/fast.csv
      - requirements.lock
      - mdop_lib/__init__.py
      - mdop_lib/_moved.py
      - mdop_lib/errors.py
      - mdop_lib/case
      - mdop_lib/importers/__init__.py
      - mdop_lib/importers/timeseries
      - mdop_lib/io
      - mdop_lib/plans
      - mdop_lib/report
      - mdop_lib/paper/__init__.py
      - mdop_lib/paper/run_papermill.py
      - mdop_lib/api.py
      - mdop_lib/methods
      - mdop_lib/model
      - mdop_lib/solvers
    outs:
      - results/year/${item.case}_certified.ipynb: {cache: false}
      - results/year/${item.case}_certified.json: {cache: false}

  solar:
    wdir: ..
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/10_solar.ipynb
      runs/year/solar.ipynb
      --publish results/year/solar.ipynb
      --days ${year.days} --gap ${year.solar_gap}
    params: [year.days, year.solar_gap]
    deps:
      - notebooks/10_solar.ipynb
      - data/cases/solar.yaml
      - data/cases/slow.csv
      - data/cases/renewables.csv
      - requirements.lock
      - mdop_lib/__init__.py
      - mdop_lib/_moved.py
      - mdop_lib/errors.py
      - mdop_lib/case
      - mdop_lib/importers/__init__.py
      - mdop_lib/importers/timeseries
      - mdop_lib/io
      - mdop_lib/plans
      - mdop_lib/report
      - mdop_lib/paper/__init__.py
      - mdop_lib/paper/run_papermill.py
      - mdop_lib/api.py
      - mdop_lib/methods
      - mdop_lib/model
      - mdop_lib/solvers
    outs:
      - results/year/solar.ipynb: {cache: false}

  share:
    wdir: ..
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/16_renewable_share.ipynb
      runs/year/renewable_share.ipynb
      --publish results/year/renewable_share.ipynb
      --days ${year.days} ${year.share}
    params: [year.days, year.share]
    deps:
      - notebooks/16_renewable_share.ipynb
      - data/cases/village.yaml
      - data/cases/fast.csv
      - data/cases/renewables.csv
      - requirements.lock
      - mdop_lib/__init__.py
      - mdop_lib/_moved.py
      - mdop_lib/errors.py
      - mdop_lib/case
      - mdop_lib/importers/__init__.py
      - mdop_lib/importers/timeseries
      - mdop_lib/io
      - mdop_lib/plans
      - mdop_lib/report
      - mdop_lib/paper/__init__.py
      - mdop_lib/paper/run_papermill.py
      - mdop_lib/api.py
      - mdop_lib/methods
      - mdop_lib/model
      - mdop_lib/solvers
    outs:
      - results/year/renewable_share.ipynb: {cache: false}
