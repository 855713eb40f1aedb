# A town of 60 kW where shedding costs only $1 a kWh.
# A twin: the original has the load of El Espino, Bolivia and its own weather, and this has SimBench's.
# All else is the same. See ../README.md.
format: 1
name: thrifty
profiles:
- {file: fast.csv, columns: {load: {column: lv_semiurb4}}}
- {file: renewables.csv}
step_minutes: 60
loads:
- {p_mw: 0.06, q_mvar: 0.0198, profile: load}
generator_types:
- {name: G20, fixed_cost: 19100.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 0.4, no_load_litres_per_hour: 1.1, litres_per_mwh: 270,
  p_min_mw: 0.006, p_max_mw: 0.02, q_min_mvar: -0.006, q_max_mvar: 0.015, start_cost: 0.4, min_up_hours: 1, min_down_hours: 1}
- {name: G45, fixed_cost: 38100.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 0.9, no_load_litres_per_hour: 2.32, litres_per_mwh: 263,
  p_min_mw: 0.0135, p_max_mw: 0.045, q_min_mvar: -0.0135, q_max_mvar: 0.03375, start_cost: 0.9, min_up_hours: 1, min_down_hours: 1}
battery_types:
- {name: LFP, fixed_cost: 12200.0, cost_per_mva: 300000, cost_per_mwh: 300000, lifetime_years: 12, upkeep_per_year: 0.015, max_mva: 0.2,
  energy_mwh: 1.5, charge_efficiency: 0.95, discharge_efficiency: 0.95, min_soc: 0.15, initial_soc: 0.5, wear_cost_per_mwh: 15}
renewable_types:
- {name: PV, cost_per_mw: 900000, lifetime_years: 25, upkeep_per_year: 0.02, max_mw: 1, profile: sun}
sites:
- generators: [G20, G45, G20, G45]
  batteries: [LFP]
  renewables: [PV]
economics: {discount_rate: 0.08, project_years: 20, fuel_price_per_litre: 1.8}
shed_penalty: 1000
