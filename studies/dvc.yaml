# `make studies`: what goes beyond the paper's own tables, and takes longer. ../dvc.yaml explains the layout.
vars:
  - ../params.yaml

stages:
  certified:
    matrix: {case: "${experiment.cases}", days: "${experiment.days}"}
    wdir: ..
    vars: [{variant: certified}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/03_experiment.ipynb
      runs/notebooks/${item.case}_${item.days}d_${variant}.ipynb
      --case ${item.case} --days ${item.days} --variant ${variant} --params ../params.yaml --show false
      --plan_file ../runs/certified/${item.case}_${item.days}d_${variant}.nc
      --metrics_file ../results/metrics/${item.case}_${item.days}d_${variant}.json
    params: [certified]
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
      - runs/certified/${item.case}_${item.days}d_${variant}.nc: {cache: false}
      - runs/notebooks/${item.case}_${item.days}d_${variant}.ipynb: {cache: false}
    metrics:
      - results/metrics/${item.case}_${item.days}d_${variant}.json: {cache: false}

  weeks:
    wdir: ..
    vars: [{notebook: 14_weeks, code: mdop_lib/paper/weeks.py}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb ${weekly} --params ../params.yaml --csv_file ../results/weeks.csv
    params: [weekly, staging, mpc, printed, rh, safeguarded, cuts, certified]
    deps: &solving [ # all that can change a plan, or what is recorded of it
      "notebooks/${notebook}.ipynb", "${code}", mdop_lib/paper/runs.py,
      data/cases/case1.yaml, data/cases/case2.yaml, data/cases/slow.csv, data/cases/fast.csv, # add any case of your own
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
      - runs/notebooks/${notebook}.ipynb: {cache: false}
      - results/notebooks/${notebook}.ipynb: {cache: false}
      - results/weeks.csv: {cache: false}

  converge:
    wdir: ..
    vars: [{notebook: 19_convex_runs, code: mdop_lib/paper/convex.py}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb ${convex} --params ../params.yaml --out ../results
    params: [convex, printed.update, printed.safeguards, safeguarded.update, safeguarded.safeguards, cuts.update, cuts.safeguards]
    deps: *solving
    outs:
      - runs/notebooks/${notebook}.ipynb: {cache: false}
      - results/notebooks/${notebook}.ipynb: {cache: false}
      - results/convex_mpc.csv: {cache: false}
      - results/convex_dates.csv: {cache: false}

  draw_convergence:
    wdir: ..
    vars: [{notebook: 06_convex_mpc, reads: [results/convex_mpc.csv, results/convex_dates.csv, data/cases]}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb --results ../results --out ../results
    deps: &drawing [ # what tables and figures need too
      "notebooks/${notebook}.ipynb", "${reads[0]}", "${reads[1]}", "${reads[2]}", data/cases,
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
      - results/convex_mpc.png: {cache: false}
      - results/convex_mpc.pdf: {cache: false}
      - results/table5.csv: {cache: false}
      - results/table5.md: {cache: false}
      - results/table5.tex: {cache: false}

  tabulate_more:
    wdir: ..
    vars: [{notebook: 18_more_tables, reads: [runs/plans, runs/certified, results/weeks.csv]}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb ${experiment}
      --plans ../runs/plans --certified ../runs/certified --weeks ../results/weeks.csv --out ../results
    params: [experiment]
    deps: *drawing
    outs:
      - runs/notebooks/${notebook}.ipynb: {cache: false}
      - results/notebooks/${notebook}.ipynb: {cache: false}
      - results/table3.csv: {cache: false}
      - results/table3.md: {cache: false}
      - results/table3.tex: {cache: false}
      - results/table4.csv: {cache: false}
      - results/table4.md: {cache: false}
      - results/table4.tex: {cache: false}
      - results/ac_check.csv: {cache: false}
      - results/ac_check.md: {cache: false}
      - results/ac_check.tex: {cache: false}
      - results/weeks.png: {cache: false}
      - results/weeks.pdf: {cache: false}

  change:
    wdir: ..
    vars: [{notebook: 13_changing_the_model, reads: &nothing [data/cases, data/cases, data/cases]}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb ${changes}
    params: [changes]
    deps: *drawing
    outs:
      - runs/notebooks/${notebook}.ipynb: {cache: false}
      - results/notebooks/${notebook}.ipynb: {cache: false}

  update:
    wdir: ..
    vars: [{notebook: 17_own_update, reads: *nothing}]
    cmd: >-
      python -m mdop_lib.paper.run_papermill notebooks/${notebook}.ipynb runs/notebooks/${notebook}.ipynb
      --publish results/notebooks/${notebook}.ipynb ${updates}
    params: [updates]
    deps: *drawing
    outs:
      - runs/notebooks/${notebook}.ipynb: {cache: false}
      - results/notebooks/${notebook}.ipynb: {cache: false}
