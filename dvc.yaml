# `make reproduce`: the paper's tables and figures. The longer studies are in studies/dvc.yaml.
# results/ is committed and runs/ is not, so a fresh clone computes every stage. Nothing is cached, so no remote is
# needed. Notebooks run in notebooks/, which is why their paths start with `..`.
# A stage depends on every file that it loads; tests/test_pipeline.py watches a run to check that. DVC cannot join two
# lists, so stages share whole ones, `solving` and `drawing`, and fill in their own files through `vars`.
stages:
  printed: &printed # Algorithm 1 as the paper prints it
    matrix: &runs {case: "${experiment.cases}", days: "${experiment.days}"}
    vars: [{variant: printed}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/03_experiment.ipynb
      runs/notebooks/${item.case}_${item.days}d_${variant}.ipynb
      --case ${item.case} --days ${item.days} --variant ${variant} --params ../params.yaml --show false
      --plan_file ../runs/plans/${item.case}_${item.days}d_${variant}.nc
      --metrics_file ../results/metrics/${item.case}_${item.days}d_${variant}.json
    params: [staging, mpc, printed]
    deps: [ # solving: all that can change a plan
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
      - runs/plans/${item.case}_${item.days}d_${variant}.nc: {cache: false}
      - runs/notebooks/${item.case}_${item.days}d_${variant}.ipynb: {cache: false}
    metrics:
      - results/metrics/${item.case}_${item.days}d_${variant}.json: {cache: false}

  rh: &rh
    <<: *printed
    vars: [{variant: rh}]
    params: [staging, rh]

  mpc: &mpc # ours, with its safeguards
    <<: *printed
    vars: [{variant: mpc}]
    params: [staging, mpc, safeguarded]

  own_printed: {<<: *printed, matrix: &own_runs {case: "${own_rows.own_cases}", days: "${own_rows.own_days}"}}
  own_rh: {<<: *rh, matrix: *own_runs}
  own_mpc: {<<: *mpc, matrix: *own_runs}

  tabulate:
    vars: [{notebook: 04_tables, reads: runs/plans}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb
      ${experiment} ${own_rows} --plans ../runs/plans --out ../results
    params: [experiment, own_rows]
    deps: &drawing [ # what tables and figures need too
      "notebooks/${notebook}.ipynb", "${reads}", data/cases,
      requirements.lock, mdop_lib/__init__.py, mdop_lib/_hooks.py, mdop_lib/_moved.py, mdop_lib/errors.py,
      mdop_lib/api.py, mdop_lib/io, mdop_lib/case, mdop_lib/inputs/__init__.py, mdop_lib/inputs/checks.py,
      mdop_lib/inputs/futures.py, mdop_lib/inputs/plant_profiles.py, mdop_lib/inputs/plausibility.py, mdop_lib/inputs/profiles.py,
      mdop_lib/inputs/reader.py, mdop_lib/inputs/source.py, mdop_lib/inputs/timeseries, mdop_lib/inputs/wording.py,
      mdop_lib/inputs/yamltree.py, mdop_lib/model, mdop_lib/solvers, mdop_lib/runtime, mdop_lib/certified,
      mdop_lib/methods, mdop_lib/plans, mdop_lib/paper,
      mdop_lib/planning/__init__.py, mdop_lib/planning/report/__init__.py, mdop_lib/planning/report/balance.py,
      mdop_lib/planning/report/canvas.py, mdop_lib/planning/report/diagram.py, mdop_lib/planning/report/display.py,
      mdop_lib/planning/report/duals.py, mdop_lib/planning/report/economics.py, mdop_lib/planning/report/limits.py,
      mdop_lib/planning/report/life_plots.py, mdop_lib/planning/report/life_tables.py,
      mdop_lib/planning/report/lifetime.py, mdop_lib/planning/report/lost.py,
      mdop_lib/planning/report/operation.py, mdop_lib/planning/report/plots.py, mdop_lib/planning/report/shortfall.py,
      mdop_lib/planning/report/summary.py, mdop_lib/planning/report/tables.py, mdop_lib/planning/report/timelines.py,
      mdop_lib/planning/report/units.py,
    ]
    outs:
      - runs/notebooks/${notebook}.ipynb: {cache: false}
      - results/notebooks/${notebook}.ipynb: {cache: false}
      - results/table1.csv: {cache: false}
      - results/table1.md: {cache: false}
      - results/table1.tex: {cache: false}
      - results/table2.csv: {cache: false}
      - results/table2.md: {cache: false}
      - results/table2.tex: {cache: false}
      - results/runs.csv: {cache: false}

  compare:
    matrix: *runs
    vars: [{notebook: 05_battery_usage, reads: runs/plans}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb
      runs/notebooks/${notebook}_${item.case}_${item.days}d.ipynb
      --publish results/notebooks/${notebook}_${item.case}_${item.days}d.ipynb
      --case ${item.case} --days ${item.days} --plans ../runs/plans --out ../results
    deps: *drawing
    outs:
      - runs/notebooks/${notebook}_${item.case}_${item.days}d.ipynb: {cache: false}
      - results/notebooks/${notebook}_${item.case}_${item.days}d.ipynb: {cache: false}
      - results/fig5_${item.case}_${item.days}d.png: {cache: false}
      - results/fig5_${item.case}_${item.days}d.pdf: {cache: false}

  describe:
    vars: [{notebook: 01_data_and_feeder, reads: data/cases}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb ${fig4} --out ../results
    params: [fig4]
    deps: *drawing
    outs:
      - runs/notebooks/${notebook}.ipynb: {cache: false}
      - results/notebooks/${notebook}.ipynb: {cache: false}
      - results/fig3_feeder.png: {cache: false}
      - results/fig3_feeder.pdf: {cache: false}
      - results/fig4_loads.png: {cache: false}
      - results/fig4_loads.pdf: {cache: false}

  formulate:
    vars: [{notebook: 02_model, reads: data/cases}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb --out ../results
    deps: *drawing
    outs:
      - runs/notebooks/${notebook}.ipynb: {cache: false}
      - results/notebooks/${notebook}.ipynb: {cache: false}
      - results/fig1_battery.png: {cache: false}
      - results/fig1_battery.pdf: {cache: false}

  # It quotes two studies. Were their results among its deps, DVC would run them; it depends on their lock file, and
  # on all that can put them out of date.
  claims:
    cmd: python -m mdop_lib.paper.verdicts results
    params: [staging, mpc, printed, rh, safeguarded, cuts, certified, convex, weekly]
    deps: [
      results/runs.csv, studies, notebooks/14_weeks.ipynb, notebooks/19_convex_runs.ipynb, data/cases,
      requirements.lock, mdop_lib/__init__.py, mdop_lib/_hooks.py, mdop_lib/_moved.py, mdop_lib/errors.py,
      mdop_lib/api.py, mdop_lib/io, mdop_lib/case, mdop_lib/inputs/__init__.py, mdop_lib/inputs/checks.py,
      mdop_lib/inputs/futures.py, mdop_lib/inputs/plant_profiles.py, mdop_lib/inputs/plausibility.py, mdop_lib/inputs/profiles.py,
      mdop_lib/inputs/reader.py, mdop_lib/inputs/source.py, mdop_lib/inputs/timeseries, mdop_lib/inputs/wording.py,
      mdop_lib/inputs/yamltree.py, mdop_lib/model, mdop_lib/solvers, mdop_lib/runtime, mdop_lib/certified,
      mdop_lib/methods, mdop_lib/plans, mdop_lib/paper,
    ]
    outs:
      - results/claims.md: {cache: false}

  start:
    vars: [{notebook: 00_start, reads: results/claims.md}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb
    deps: *drawing
    outs:
      - runs/notebooks/${notebook}.ipynb: {cache: false}
      - results/notebooks/${notebook}.ipynb: {cache: false}

  profiles:
    cmd: python -m mdop_lib.paper.profiles data/cases runs/profiles results/profiles.json
    deps: [
      data/cases/slow.csv, data/cases/fast.csv, data/cases/renewables.csv, requirements.lock, mdop_lib/__init__.py,
      mdop_lib/_hooks.py, mdop_lib/_moved.py, mdop_lib/errors.py, mdop_lib/io, mdop_lib/paper/__init__.py,
      mdop_lib/paper/profiles.py,
    ]
    outs:
      - runs/profiles: {cache: false}
      - results/profiles.json: {cache: false}

plots:
  - Gap of the MPC as printed to the perspective relaxation:
      template: bar_horizontal
      x: {results/runs.csv: printed_gap_percent}
      y: {results/runs.csv: run}
      x_label: percent
  - Its time for an iteration:
      template: bar_horizontal
      x: {results/runs.csv: printed_iteration_seconds}
      y: {results/runs.csv: run}
      x_label: seconds
  - results/fig4_loads.png
  - results/convex_mpc.png
  - results/weeks.png
