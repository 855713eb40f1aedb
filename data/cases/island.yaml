# An island of 1.7 MW: N-1 security, three sizes of diesel, sun and wind.
# A twin: the original has the load of Ouessant, France and its own weather, and this has SimBench's.
# All else is the same. See ../README.md.
format: 1
name: island
profiles:
- {file: slow.csv, columns: {load: {column: mv_semiurb}}}
- {file: renewables.csv}
step_minutes: 60
loads:
- {p_mw: 1.707, q_mvar: 0.56331, profile: load}
generator_types:
- {name: G400, fixed_cost: 244300.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 8.0, no_load_litres_per_hour: 17.34, litres_per_mwh: 243,
  p_min_mw: 0.12, p_max_mw: 0.4, q_min_mvar: -0.12, q_max_mvar: 0.3, start_cost: 8.0, min_up_hours: 1, min_down_hours: 1}
- {name: G800, fixed_cost: 440300.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 16.0, no_load_litres_per_hour: 32.81,
  litres_per_mwh: 237, p_min_mw: 0.24, p_max_mw: 0.8, q_min_mvar: -0.24, q_max_mvar: 0.6, start_cost: 16.0, min_up_hours: 1, min_down_hours: 1}
- {name: G1200, fixed_cost: 621400.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 24.0, no_load_litres_per_hour: 47.64,
  litres_per_mwh: 234, p_min_mw: 0.36, p_max_mw: 1.2, q_min_mvar: -0.36, q_max_mvar: 0.9, start_cost: 24.0, min_up_hours: 1, min_down_hours: 1}
battery_types:
- {name: LFP, fixed_cost: 44700.0, cost_per_mva: 300000, cost_per_mwh: 400000, lifetime_years: 12, upkeep_per_year: 0.015, max_mva: 5,
  energy_mwh: 20, charge_efficiency: 0.95, discharge_efficiency: 0.95, min_soc: 0.15, initial_soc: 0.5, wear_cost_per_mwh: 15}
renewable_types:
- {name: PV, cost_per_mw: 1200000, lifetime_years: 25, upkeep_per_year: 0.02, max_mw: 10, profile: sun}
- {name: Wind, cost_per_mw: 3500000, lifetime_years: 20, upkeep_per_year: 0.02, max_mw: 5, profile: wind}
sites:
- generators: [G400, G800, G1200, G400, G800, G1200]
  batteries: [LFP]
  renewables: [PV, Wind]
economics: {discount_rate: 0.08, project_years: 20, fuel_price_per_litre: 1.1}
security: {n_minus_1: true}
