# Eight hamlets on a low-voltage feeder, where voltage decides the sites.
# A twin: the original has the load of El Espino, Bolivia and its own weather, and this has SimBench's.
# All else is the same. See ../README.md.
format: 1
name: hamlets
profiles:
- {file: fast.csv, columns: {load: {column: lv_rural2}}}
- {file: renewables.csv}
step_minutes: 60
loads:
- {bus: b1, p_mw: 0.0075, q_mvar: 0.0025, profile: load}
- {bus: b2, p_mw: 0.0075, q_mvar: 0.0025, profile: load}
- {bus: b3, p_mw: 0.0075, q_mvar: 0.0025, profile: load}
- {bus: b4, p_mw: 0.0075, q_mvar: 0.0025, profile: load}
- {bus: b5, p_mw: 0.0075, q_mvar: 0.0025, profile: load}
- {bus: b6, p_mw: 0.0075, q_mvar: 0.0025, profile: load}
- {bus: b7, p_mw: 0.0075, q_mvar: 0.0025, profile: load}
- {bus: b8, p_mw: 0.0075, q_mvar: 0.0025, profile: load}
generator_types:
- {name: G30, fixed_cost: 27000.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 0.6, no_load_litres_per_hour: 1.6, litres_per_mwh: 266,
  p_min_mw: 0.009, p_max_mw: 0.03, q_min_mvar: -0.009, q_max_mvar: 0.0225, start_cost: 0.6, min_up_hours: 1, min_down_hours: 1}
- {name: G60, fixed_cost: 48700.0, lifetime_years: 12, upkeep_per_year: 0.02, no_load_cost: 1.2, no_load_litres_per_hour: 3.03, litres_per_mwh: 260,
  p_min_mw: 0.018, p_max_mw: 0.06, q_min_mvar: -0.018, q_max_mvar: 0.045, start_cost: 1.2, min_up_hours: 1, min_down_hours: 1}
battery_types:
- {name: LFP, fixed_cost: 7100.0, cost_per_mva: 300000, cost_per_mwh: 400000, lifetime_years: 12, upkeep_per_year: 0.015, max_mva: 0.1,
  energy_mwh: 0.5, charge_efficiency: 0.95, discharge_efficiency: 0.95, min_soc: 0.15, initial_soc: 0.5, wear_cost_per_mwh: 15}
renewable_types:
- {name: PV, cost_per_mw: 1100000, lifetime_years: 25, upkeep_per_year: 0.02, max_mw: 0.3, profile: sun}
sites:
- bus: b0
  generators: [G30, G60]
  batteries: [LFP]
  renewables: [PV]
- bus: b5
  batteries: [LFP]
- bus: b8
  batteries: [LFP]
  renewables: [PV]
economics: {discount_rate: 0.08, project_years: 20, fuel_price_per_litre: 1.3}
network:
  base_kv: 0.4
  v_min_pu: 0.95
  v_max_pu: 1.05
  lines:
  - {from: b0, to: b1, r_ohm: 0.08, x_ohm: 0.02, limit_mva: 0.14}
  - {from: b1, to: b2, r_ohm: 0.08, x_ohm: 0.02, limit_mva: 0.14}
  - {from: b2, to: b3, r_ohm: 0.08, x_ohm: 0.02, limit_mva: 0.14}
  - {from: b3, to: b4, r_ohm: 0.08, x_ohm: 0.02, limit_mva: 0.14}
  - {from: b4, to: b5, r_ohm: 0.08, x_ohm: 0.02, limit_mva: 0.14}
  - {from: b5, to: b6, r_ohm: 0.08, x_ohm: 0.02, limit_mva: 0.14}
  - {from: b6, to: b7, r_ohm: 0.08, x_ohm: 0.02, limit_mva: 0.14}
  - {from: b7, to: b8, r_ohm: 0.08, x_ohm: 0.02, limit_mva: 0.14}
