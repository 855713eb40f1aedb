# The village, whose load grows by 6% a year for fifteen years, and which may buy equipment every five.
# See ../README.md.
format: 1
name: growing_village
profiles:
- {file: fast.csv, columns: {load: {column: lv_rural2}}}
- {file: renewables.csv}
step_minutes: 60
loads:
- {p_mw: 0.022, q_mvar: 0.00726, profile: load}
generator_types:
- {name: G10, fixed_cost: 10600.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 0.2, no_load_litres_per_hour: 0.58, litres_per_mwh: 277,
  p_min_mw: 0.003, p_max_mw: 0.01, q_min_mvar: -0.003, q_max_mvar: 0.0075, start_cost: 0.2, min_up_hours: 1, min_down_hours: 1}
- {name: G16, fixed_cost: 15800.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 0.32, no_load_litres_per_hour: 0.9, litres_per_mwh: 272,
  p_min_mw: 0.0048, p_max_mw: 0.016, q_min_mvar: -0.0048, q_max_mvar: 0.012, start_cost: 0.32, min_up_hours: 1, min_down_hours: 1}
- {name: G30, fixed_cost: 27000.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 0.6, no_load_litres_per_hour: 1.6, litres_per_mwh: 266,
  p_min_mw: 0.009, p_max_mw: 0.03, q_min_mvar: -0.009, q_max_mvar: 0.0225, start_cost: 0.6, min_up_hours: 1, min_down_hours: 1}
battery_types:
- {name: LFP, fixed_cost: 7100.0, cost_per_mva: 300000, cost_per_mwh: 400000, lifetime_years: 12, upkeep_per_year: 0.015, max_mva: 0.1,
  energy_mwh: 0.5, charge_efficiency: 0.95, discharge_efficiency: 0.95, min_soc: 0.15, initial_soc: 0.5, wear_cost_per_mwh: 15}
renewable_types:
- {name: PV, cost_per_mw: 1100000, lifetime_years: 25, upkeep_per_year: 0.02, max_mw: 0.3, profile: sun}
sites:
- generators: [G10, G16, G30, G10, G16, G30]
  batteries: [LFP]
  renewables: [PV]
economics: {discount_rate: 0.08, project_years: 15, fuel_price_per_litre: 1.3}
security: {reserve_load_share: 0.1}
project:
  load_growth: 0.06
  build_years: [1, 6, 11]
