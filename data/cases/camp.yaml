# A camp of 160 kW: diesel and a battery only, with dear fuel.
format: 1
name: camp
profiles: {file: camp.csv}
step_minutes: 60
loads:
- {p_mw: 0.16, q_mvar: 0.0528, profile: load}
generator_types:
- {name: G30, fixed_cost: 27000.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 0.6, no_load_litres_per_hour: 1.6, litres_per_mwh: 266,
  p_min_mw: 0.009, p_max_mw: 0.03, q_min_mvar: -0.009, q_max_mvar: 0.0225, start_cost: 0.6, min_up_hours: 1, min_down_hours: 1}
- {name: G60, fixed_cost: 48700.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 1.2, no_load_litres_per_hour: 3.03, litres_per_mwh: 260,
  p_min_mw: 0.018, p_max_mw: 0.06, q_min_mvar: -0.018, q_max_mvar: 0.045, start_cost: 1.2, min_up_hours: 1, min_down_hours: 1}
- {name: G100, fixed_cost: 75200.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 2.0, no_load_litres_per_hour: 4.84, litres_per_mwh: 255,
  p_min_mw: 0.03, p_max_mw: 0.1, q_min_mvar: -0.03, q_max_mvar: 0.075, start_cost: 2.0, min_up_hours: 1, min_down_hours: 1}
battery_types:
- {name: LFP, fixed_cost: 14100.0, cost_per_mva: 300000, cost_per_mwh: 400000, lifetime_years: 12, upkeep_per_year: 0.015, max_mva: 0.5,
  energy_mwh: 2, charge_efficiency: 0.95, discharge_efficiency: 0.95, min_soc: 0.15, initial_soc: 0.5, wear_cost_per_mwh: 15}
sites:
- generators: [G30, G60, G100, G30, G60, G100, G30, G60, G100]
  batteries: [LFP]
economics: {discount_rate: 0.08, project_years: 20, fuel_price_per_litre: 2.5}
