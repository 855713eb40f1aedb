# results/ is committed and runs/ is not. Every stage has an output in runs/, so a fresh clone computes it.
# Nothing is cached, so no remote is needed. Notebooks run in notebooks/, which is why their paths start with `..`.
# A stage depends on every file that it loads; tests/test_pipeline.py watches a run to check that.
stages:
  profiles:
    cmd: python -m mdop_lib.paper.profiles data/cases runs/profiles results/profiles.json
    deps:
      - data/cases/slow.csv
      - data/cases/fast.csv
      - data/cases/renewables.csv
      - requirements.lock
      - mdop_lib/__init__.py
      - mdop_lib/_moved.py
      - mdop_lib/errors.py
      - mdop_lib/io
      - mdop_lib/paper/__init__.py
      - mdop_lib/paper/profiles.py
    outs:
      - runs/profiles: {cache: false}
      - results/profiles.json: {cache: false}

  describe:
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/01_data_and_feeder.ipynb
      runs/notebooks/01_data_and_feeder.ipynb
      --publish results/notebooks/01_data_and_feeder.ipynb
      ${fig4} --out ../results
    params: [fig4]
    deps:
      - notebooks/01_data_and_feeder.ipynb
      - data/cases/case1.yaml
      - data/cases/case2.yaml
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
      - mdop_lib/paper/figures.py
      - mdop_lib/paper/runs.py
    outs:
      - runs/notebooks/01_data_and_feeder.ipynb: {cache: false}
      - results/notebooks/01_data_and_feeder.ipynb: {cache: false}
      - results/fig3_feeder.png: {cache: false}
      - results/fig3_feeder.pdf: {cache: false}
      - results/fig4_loads.png: {cache: false}
      - results/fig4_loads.pdf: {cache: false}

  formulate:
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/02_model.ipynb
      runs/notebooks/02_model.ipynb
      --publish results/notebooks/02_model.ipynb
      --out ../results
    deps:
      - notebooks/02_model.ipynb
      - data/cases/case1.yaml
      - data/cases/slow.csv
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
      - mdop_lib/paper/figures.py
      - mdop_lib/paper/runs.py
    outs:
      - runs/notebooks/02_model.ipynb: {cache: false}
      - results/notebooks/02_model.ipynb: {cache: false}
      - results/fig1_battery.png: {cache: false}
      - results/fig1_battery.pdf: {cache: false}

  mpc:
    matrix: &runs
      case: ${experiment.cases}
      days: ${experiment.days}
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/03_experiment.ipynb
      runs/notebooks/${item.case}_${item.days}d_mpc.ipynb
      --case ${item.case} --days ${item.days} --method mpc
      --stages ${staging.stages} --gap ${staging.gap} --later_builds ${staging.later_builds} --iterations ${mpc.iterations}
      --plan_file ../runs/plans/${item.case}_${item.days}d_mpc.nc
      --metrics_file ../results/metrics/${item.case}_${item.days}d_mpc.json
    params: [staging, mpc]
    deps: &solving # all that can change a plan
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
      - runs/plans/${item.case}_${item.days}d_mpc.nc: {cache: false}
      - runs/notebooks/${item.case}_${item.days}d_mpc.ipynb: {cache: false}
    metrics:
      - results/metrics/${item.case}_${item.days}d_mpc.json: {cache: false}

  rh:
    matrix: *runs
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/03_experiment.ipynb
      runs/notebooks/${item.case}_${item.days}d_rh.ipynb
      --case ${item.case} --days ${item.days} --method rh
      --stages ${staging.stages} --gap ${staging.gap} --later_builds ${staging.later_builds}
      --plan_file ../runs/plans/${item.case}_${item.days}d_rh.nc
      --metrics_file ../results/metrics/${item.case}_${item.days}d_rh.json
    params: [staging]
    deps: *solving
    outs:
      - runs/plans/${item.case}_${item.days}d_rh.nc: {cache: false}
      - runs/notebooks/${item.case}_${item.days}d_rh.ipynb: {cache: false}
    metrics:
      - results/metrics/${item.case}_${item.days}d_rh.json: {cache: false}

  certified:
    matrix: *runs
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/03_experiment.ipynb
      runs/notebooks/${item.case}_${item.days}d_certified.ipynb
      --case ${item.case} --days ${item.days} --method certified --gap ${certified.gap}
      --plan_file ../runs/plans/${item.case}_${item.days}d_certified.nc
      --metrics_file ../results/metrics/${item.case}_${item.days}d_certified.json
    params: [certified]
    deps: *solving
    outs:
      - runs/plans/${item.case}_${item.days}d_certified.nc: {cache: false}
      - runs/notebooks/${item.case}_${item.days}d_certified.ipynb: {cache: false}
    metrics:
      - results/metrics/${item.case}_${item.days}d_certified.json: {cache: false}

  compare:
    matrix: *runs
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/05_battery_usage.ipynb
      runs/notebooks/05_battery_usage_${item.case}_${item.days}d.ipynb
      --publish results/notebooks/05_battery_usage_${item.case}_${item.days}d.ipynb
      --case ${item.case} --days ${item.days} --plans ../runs/plans --out ../results
    deps:
      - notebooks/05_battery_usage.ipynb
      - runs/plans/${item.case}_${item.days}d_mpc.nc
      - runs/plans/${item.case}_${item.days}d_rh.nc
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
      - mdop_lib/paper/figures.py
      - mdop_lib/paper/runs.py
    outs:
      - runs/notebooks/05_battery_usage_${item.case}_${item.days}d.ipynb: {cache: false}
      - results/notebooks/05_battery_usage_${item.case}_${item.days}d.ipynb: {cache: false}
      - results/fig5_${item.case}_${item.days}d.png: {cache: false}
      - results/fig5_${item.case}_${item.days}d.pdf: {cache: false}

  converge:
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/06_convex_mpc.ipynb
      runs/notebooks/06_convex_mpc.ipynb
      --publish results/notebooks/06_convex_mpc.ipynb
      ${convex} --out ../results
    params: [convex]
    deps:
      - notebooks/06_convex_mpc.ipynb
      - data/cases/case1.yaml
      - data/cases/case2.yaml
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
      - mdop_lib/paper/convex.py
      - mdop_lib/paper/figures.py
      - mdop_lib/paper/runs.py
    outs:
      - runs/notebooks/06_convex_mpc.ipynb: {cache: false}
      - results/notebooks/06_convex_mpc.ipynb: {cache: false}
      - results/convex_mpc.png: {cache: false}
      - results/convex_mpc.pdf: {cache: false}
      - results/convex_mpc.csv: {cache: false}

  weeks:
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/14_weeks.ipynb
      runs/notebooks/14_weeks.ipynb
      --publish results/notebooks/14_weeks.ipynb
      ${weekly} --csv_file ../results/weeks.csv
    params: [weekly]
    deps:
      - notebooks/14_weeks.ipynb
      - data/cases/case1.yaml
      - data/cases/case2.yaml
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
      - mdop_lib/paper/runs.py
      - mdop_lib/paper/weeks.py
    outs:
      - runs/notebooks/14_weeks.ipynb: {cache: false}
      - results/notebooks/14_weeks.ipynb: {cache: false}
      - results/weeks.csv: {cache: false}

  tabulate:
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/04_tables.ipynb
      runs/notebooks/04_tables.ipynb
      --publish results/notebooks/04_tables.ipynb
      ${experiment} --plans ../runs/plans --convex ../results/convex_mpc.csv --weeks ../results/weeks.csv --out ../results
    params: [experiment]
    deps:
      - notebooks/04_tables.ipynb
      - runs/plans
      - results/convex_mpc.csv
      - results/weeks.csv
      - data/cases/case1.yaml
      - data/cases/case2.yaml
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
      - mdop_lib/paper/figures.py
      - mdop_lib/paper/runs.py
      - mdop_lib/paper/claims.py
      - mdop_lib/paper/tables.py
    outs:
      - runs/notebooks/04_tables.ipynb: {cache: false}
      - results/notebooks/04_tables.ipynb: {cache: false}
      - results/table1.csv: {cache: false}
      - results/table1.md: {cache: false}
      - results/table1.tex: {cache: false}
      - results/table2.csv: {cache: false}
      - results/table2.md: {cache: false}
      - results/table2.tex: {cache: false}
      - results/table3.csv: {cache: false}
      - results/table3.md: {cache: false}
      - results/table3.tex: {cache: false}
      - results/table4.csv: {cache: false}
      - results/table4.md: {cache: false}
      - results/table4.tex: {cache: false}
      - results/weeks.png: {cache: false}
      - results/weeks.pdf: {cache: false}
      - results/ac_check.csv: {cache: false}
      - results/ac_check.md: {cache: false}
      - results/ac_check.tex: {cache: false}
      - results/runs.csv: {cache: false}
      - results/claims.md: {cache: false}

  change:
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/13_changing_the_model.ipynb
      runs/notebooks/13_changing_the_model.ipynb
      --publish results/notebooks/13_changing_the_model.ipynb
      ${changes}
    params: [changes]
    deps:
      - notebooks/13_changing_the_model.ipynb
      - data/cases/case1.yaml
      - data/cases/slow.csv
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
      - runs/notebooks/13_changing_the_model.ipynb: {cache: false}
      - results/notebooks/13_changing_the_model.ipynb: {cache: false}

  start:
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/00_start.ipynb
      runs/notebooks/00_start.ipynb
      --publish results/notebooks/00_start.ipynb
    deps:
      - notebooks/00_start.ipynb
      - results/claims.md
      - data/cases/case1.yaml
      - data/cases/slow.csv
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
      - runs/notebooks/00_start.ipynb: {cache: false}
      - results/notebooks/00_start.ipynb: {cache: false}

plots:
  - MPC gap to the perspective relaxation:
      template: bar_horizontal
      x: {results/runs.csv: mpc_gap_percent}
      y: {results/runs.csv: run}
      x_label: percent
  - MPC time for an iteration:
      template: bar_horizontal
      x: {results/runs.csv: iteration_seconds}
      y: {results/runs.csv: run}
      x_label: seconds
  - results/fig4_loads.png
  - results/convex_mpc.png
  - results/weeks.png
