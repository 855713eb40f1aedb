# Sun, wind, diesel and storage on the feeder and loads of case1, secure against the loss of any one unit.
# The prices are round figures of our own choosing, to show the fields; they are not quotes.
format: 1
name: solar
step_minutes: 15
shed_penalty: 10000000
network:
  base_kv: 4.16
  v_min_pu: 0.95
  v_max_pu: 1.05
  lines:
  - {from: '650', to: '632', r_ohm: 0.07045, x_ohm: 0.22614, limit_mva: 5.26}
  - {from: '632', to: '633', r_ohm: 0.05606, x_ohm: 0.07197, limit_mva: 2.45}
  - {from: '633', to: '634', r_ohm: 0.381, x_ohm: 0.692, limit_mva: 0.5}
  - {from: '632', to: '645', r_ohm: 0.10606, x_ohm: 0.08428, limit_mva: 1.1}
  - {from: '645', to: '646', r_ohm: 0.06364, x_ohm: 0.05057, limit_mva: 1.1}
  - {from: '632', to: '671', r_ohm: 0.07045, x_ohm: 0.22614, limit_mva: 5.26}
  - {from: '671', to: '680', r_ohm: 0.03523, x_ohm: 0.11307, limit_mva: 5.26}
  - {from: '671', to: '684', r_ohm: 0.06364, x_ohm: 0.05057, limit_mva: 1.1}
  - {from: '684', to: '611', r_ohm: 0.07557, x_ohm: 0.0767, limit_mva: 0.55}
  - {from: '684', to: '652', r_ohm: 0.20303, x_ohm: 0.07727, limit_mva: 0.74}
  - {from: '671', to: '692', r_ohm: 0.00035, x_ohm: 0.00113, limit_mva: 5.26}
  - {from: '692', to: '675', r_ohm: 0.0464, x_ohm: 0.03883, limit_mva: 2.37}
profiles:
- {file: slow.csv}
- {file: renewables.csv}
loads:
- {bus: '632', p_mw: 0.056, q_mvar: 0.03248, profile: mv_rural}
- {bus: '634', p_mw: 0.224, q_mvar: 0.1624, profile: mv_semiurb}
- {bus: '645', p_mw: 0.0952, q_mvar: 0.07, profile: mv_comm}
- {bus: '646', p_mw: 0.1288, q_mvar: 0.07392, profile: mv_rural}
- {bus: '652', p_mw: 0.07168, q_mvar: 0.04816, profile: mv_semiurb}
- {bus: '671', p_mw: 0.7028, q_mvar: 0.40208, profile: mv_comm}
- {bus: '675', p_mw: 0.47208, q_mvar: 0.25872, profile: mv_rural}
- {bus: '692', p_mw: 0.0952, q_mvar: 0.08456, profile: mv_semiurb}
- {bus: '611', p_mw: 0.0952, q_mvar: 0.0448, profile: mv_comm}
economics: {discount_rate: 0.08, project_years: 20, fuel_price_per_litre: 1.2}
security: {n_minus_1: true, reserve_minutes: 15}
generator_types:
- {name: G600, fixed_cost: 300000, lifetime_years: 15, upkeep_per_year: 0.03, no_load_litres_per_hour: 18, litres_per_mwh: 245,
  p_min_mw: 0.18, p_max_mw: 0.6, q_min_mvar: -0.2, q_max_mvar: 0.45, min_up_hours: 1, min_down_hours: 0.5}
battery_types:
- {name: LFP, fixed_cost: 40000, cost_per_mva: 200000, cost_per_mwh: 300000, lifetime_years: 15, upkeep_per_year: 0.015,
  max_mva: 2.0, energy_mwh: 6.0, charge_efficiency: 0.95, discharge_efficiency: 0.95, wear_cost_per_mwh: 20,
  min_soc: 0.1, initial_soc: 0.5}
renewable_types:
- {name: PV, fixed_cost: 50000, cost_per_mw: 900000, lifetime_years: 25, upkeep_per_year: 0.015, max_mw: 3.0, profile: sun}
- {name: Wind, fixed_cost: 200000, cost_per_mw: 2500000, lifetime_years: 20, upkeep_per_year: 0.03, max_mw: 0.9, profile: wind}
sites:
- {bus: '650', generators: [G600], renewables: [Wind]}
- {bus: '632', generators: [G600], batteries: [LFP]}
- {bus: '671', generators: [G600], batteries: [LFP]}
- {bus: '680', generators: [G600], renewables: [PV]}
