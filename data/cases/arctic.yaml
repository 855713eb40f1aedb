# An arctic town of 450 kW: existing sets that must run for three hours, with PV and wind on offer.
format: 1
name: arctic
profiles: {file: arctic.csv}
step_minutes: 60
loads:
- {p_mw: 0.45, q_mvar: 0.1485, profile: load}
generator_types:
- {name: G180, fixed_cost: 123900.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 3.6, no_load_litres_per_hour: 8.32, litres_per_mwh: 250,
  p_min_mw: 0.054, p_max_mw: 0.18, q_min_mvar: -0.054, q_max_mvar: 0.135, start_cost: 3.6, min_up_hours: 3, min_down_hours: 1}
- {name: G320, fixed_cost: 202100.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 6.4, no_load_litres_per_hour: 14.12, litres_per_mwh: 245,
  p_min_mw: 0.096, p_max_mw: 0.32, q_min_mvar: -0.096, q_max_mvar: 0.24, start_cost: 6.4, min_up_hours: 3, min_down_hours: 1}
- {name: G500, fixed_cost: 295300.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 10.0, no_load_litres_per_hour: 21.29,
  litres_per_mwh: 241, p_min_mw: 0.15, p_max_mw: 0.5, q_min_mvar: -0.15, q_max_mvar: 0.375, start_cost: 10.0, min_up_hours: 3, min_down_hours: 1}
battery_types:
- {name: LFP, fixed_cost: 20000.0, cost_per_mva: 300000, cost_per_mwh: 700000, lifetime_years: 12, upkeep_per_year: 0.015, max_mva: 1,
  energy_mwh: 4, charge_efficiency: 0.95, discharge_efficiency: 0.95, min_soc: 0.15, initial_soc: 0.5, wear_cost_per_mwh: 15}
renewable_types:
- {name: PV, cost_per_mw: 2500000, lifetime_years: 25, upkeep_per_year: 0.02, max_mw: 2, profile: sun}
- {name: Wind, cost_per_mw: 7000000, lifetime_years: 20, upkeep_per_year: 0.02, max_mw: 2, profile: wind}
sites:
- batteries: [LFP]
  renewables: [PV, Wind]
  existing:
  - {type: G180}
  - {type: G320}
  - {type: G500}
economics: {discount_rate: 0.08, project_years: 20, fuel_price_per_litre: 1.6}
security: {reserve_load_share: 0.1}
