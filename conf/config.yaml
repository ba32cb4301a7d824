# Every key with its default and description, for `--help` and docs/keys.md (run scripts/make_key_reference.py).
# A config group's option holds only its differences from this file, and its first comment line describes it.
defaults:
  - _self_
  - constellation: circular
  - targets: global
  - objective: combined
  - method: search
  - descent: jittered
  - optimizer: adamw
  - scheduler: none
  - callbacks: none
  - logger: csv
  - trainer: auto
  - experiment: null # a whole problem: experiment=europe
  - ablation: null # a change to the objective, after the experiment's
  - sweep: null # a predefined sweep
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: design # The run's name in reports and W&B.
seed: 0 # Seed of all random draws.
steps: null # Gradient steps. Null is 1000 for method=gradient, 800 for calibrate, and otherwise follows method.effort.
resume: null # A run folder to continue.
design: null # A run folder or fleet file to evaluate, or to take as the initial design.
earth: wgs84 # The Earth's shape: wgs84 or sphere.
report: true # Write report.html and its plots.
czml: false # Write the orbits for Cesium.
access_intervals: false # Write every pass to access.csv.

constellation: # The satellites to design. For each element, a number fixes it, [low,high] frees it, and `start` holds its initial values.
  planes: 6 # Number of orbital planes.
  per_plane: 4 # Satellites in each plane.
  plane_sizes: null # Each plane's satellite count, replacing planes and per_plane.
  altitude_km: null # Semi-major axis minus Earth radius. Null is 550.
  eccentricity: null # Null is 0.001.
  perigee_km: null # Perigee altitude, replacing altitude_km and eccentricity. Needs excess_km or max_apogee_km.
  excess_km: null # Apogee altitude minus perigee altitude.
  max_apogee_km: null # Upper bound on apogee altitude.
  inclination_deg: null # Null is 60.
  raan_deg: null # Right ascension of the ascending node (RAAN). Null is [0,360].
  arg_perigee_deg: null # Argument of perigee. Null is 0, or [0,360] for eccentric orbits.
  mean_anomaly_deg: null # Null is [0,360].
  sun_synchronous: false # Derive a Sun-synchronous inclination.
  node_local_time_h: null # Local time of the ascending node (LTAN), replacing raan_deg.
  repeat_orbits: null # Revolutions per ground track repeat cycle. Sets the altitude.
  repeat_days: 1 # Days per repeat cycle.
  init: null # Initial angles: walker, random or given. Null is given if `start` has angles, otherwise walker.
  pattern: delta # The initial Walker pattern: delta or star.
  phasing: null # Walker phasing parameter F. Null is 1.
  start: # Initial elements: one value, one per plane, or one per satellite.
    altitude_km: null
    perigee_km: null
    excess_km: null
    eccentricity: null
    inclination_deg: null
    raan_deg: null
    node_local_time_h: null
    arg_perigee_deg: null
    mean_anomaly_deg: null
  share: # Who shares a free element: satellite, plane or fleet (all). Auto is fleet with a mission life, several windows or a launch, otherwise plane.
    altitude_km: auto
    perigee_km: auto
    excess_km: auto
    eccentricity: auto
    inclination_deg: auto
    raan_deg: plane
    node_local_time_h: plane
    arg_perigee_deg: plane
    mean_anomaly_deg: satellite
  groups: {} # Satellite groups by name. Each overrides the keys above, sensor, launch and spacecraft, and may give `size` its max_satellites and cost (per_satellite, per_plane, launch).

fleet: # The existing fleet, which is not optimized.
  file: null # One or more files of element sets, or run folders.
  select: null # Satellites to keep: catalog numbers, or names with * wildcards.
  ignore: null # Columns of the file to skip.
  station_keeping: true # False lets drag, Moon and Sun perturb the fleet over the mission life.

targets: # What to cover.
  kind: global # Set by the config group.
  name: null # Countries or continents. Implies targets=region.
  file: null # A GIS file of regions or points, or a table of points.
  sites: null # Points without a file: [[name,lat_deg,lon_deg],...].
  count: null # Number of points spread over the globe or region.
  latitude_deg: null # [south,north] of the global grid. Null is [-70,70].
  weight: null # Column or property with the weights.
  lat: null # Latitude column, if not recognized.
  lon: null # Longitude column, if not recognized.
  sheet: null # Sheet of an xlsx file.
  layer: null # Layer of a GeoPackage or zipped Shapefiles.
  encoding: null # Text encoding. Null detects it.
  decimal: null # Decimal mark. Null detects it.
  ignore: null # Columns or properties to skip.
  axis_order: null # lon_lat or lat_lon, for GIS files or x and y columns.

sensor: # What counts as access.
  min_elevation_deg: 10.0 # Elevation mask.
  min_off_nadir_deg: null # Half angle of a blind cone around nadir.
  max_off_nadir_deg: null # Half angle of the sensor's cone.
  incidence_deg: null # [low,high] from the target's vertical, replacing the off-nadir angles.
  look_side: both # both, left or right of the flight direction.
  swath_km: null # Footprint width, replacing the off-nadir angles.
  max_range_km: null # Maximum slant range.
  min_duration_s: null # Minimum duration of a pass.
  min_sun_elevation_deg: null # Minimum Sun elevation at the target.
  horizon_deg: null # Horizon mask [[azimuth,elevation],...] for sites without their own.
  squint: false # Let incidence_deg and look_side apply ahead and behind, not only at broadside.
  fold: 1 # Number of satellites that a target needs simultaneously.
  planes: [] # For each plane, the sensor keys that differ.

launch: # A joint release at the satellites' own inclination.
  altitude_km: null # Altitude of the circular release orbit. Enables the deployment budgets.
  delta_v_m_s: null # Each satellite's deployment delta-v budget. Null allows only the altitude change.
  day: 0.0 # Mission day of the release.

spacecraft: # Each satellite's properties.
  mass_kg: null # Mass at release. With area_m2, enables the drag budgets.
  area_m2: null # Mean cross section for drag.
  drag_coefficient: 2.2 # Referred to area_m2.
  isp_s: null # Specific impulse. Enables the propellant budget.

environment: # Constant solar and geomagnetic activity.
  f107: 150.0 # F10.7 in solar flux units, from 65 to 300.
  ap: 15.0 # Geomagnetic index, from 0 to 100.

window: # When a design is measured.
  start: null # Mission day 0, in UTC. Null is the newest epoch of fleet.file, else of design, else 2024-01-01.
  hours: 24.0 # Length of an analysis window.
  lifetime_days: null # Mission life; 0 measures only the configured windows. Null is 365 for the search with default offsets_days, otherwise 0.
  starts_on_station: false # Assume that deployment ends before the mission life begins.
  test_days: null # Number of test windows. Null measures the whole mission life where needed, otherwise a sufficient sample.
  samples: null # Time samples per window. Null is 240 a day, or the search's choice.
  offsets_days: [0.0] # Mission days on which the configured windows begin.

objective: # The main targets' loss. Weights apply per unit of their metric.
  coverage_weight: 1.0 # Weight of coverage, as a fraction.
  revisit_weight: 0.1 # Weight of revisit time in minutes (the paper's lambda).
  over_targets: mean # Take the mean or the max of the targets' maximum revisit times.
  elevation_weight: 0.0 # Weight of worst-case elevation in degrees.
  pdop_weight: 0.0 # Weight of mean position dilution of precision (PDOP).
  pdop_limit: 6.0 # Largest PDOP that counts as available.
  latency_weight: 0.0 # Weight of mean latency in minutes.
  wait_weight: 0.0 # Weight of 95th-percentile response time in minutes.
  required_gap_weight: 0.0 # Weight of minutes beyond the required revisit time.
  required_gap_min: null # Required revisit time for sites without their own.
  tau_coverage_deg: null # Visibility temperature for coverage. Null is 2, or the search's choice.
  tau_revisit_deg: null # Visibility temperature for revisit time, with the same null.
  beta_min: null # Temperature of the relaxed maximum, in minutes. Null is 10, or the search's choice.
  backend: auto # Back end of the relaxed loss: auto, fused, triton, chunked or dense.
  interpolate: true # Interpolate positions. False calls dsgp4 at every sample.

extra_objectives: {} # Further objectives by name, each with targets, sensor, coverage_weight, revisit_weight and over_targets.

extra_metrics: [] # Further metrics to verify, such as [wait,eclipse].

downlink: # Ground stations for the latency metric. They are given with the same keys as point targets.
  kind: points
  file: null
  sites: null
  lat: null
  lon: null
  sheet: null
  layer: null
  encoding: null
  decimal: null
  ignore: null
  axis_order: null
  min_elevation_deg: 10.0 # Elevation mask for ground stations without their own.

penalties: # Further loss terms.
  dropoff_altitude_km: null # Circular orbit from which delta-v is counted without a launch.
  dropoff_inclination_deg: null # That orbit's inclination. Null counts no plane change.
  delta_v_weight: 0.0 # Weight of mean delta-v in km/s.
  min_distance_km: null # Minimum separation; 0 disables it. Null is 10 for the search, size, trade and reconfigure, otherwise 0.

terms: {} # Your own loss terms by name, each with _target_, weight and arguments.

relaxations: # Smooth approximations. Each also accepts your own {_target_:...}.
  visibility: sigmoid # One satellite's access: sigmoid or ramp.
  union: noisy_or # Access by any satellite: noisy_or or bounded_sum.
  gaps: leaky # Time since the last access: leaky.
  maximum: logsumexp # Maximum revisit time: logsumexp, p_norm or boltzmann.

require: # Requirements on verified metrics. Any other metric's name is a key too.
  coverage_pct: null # Minimum coverage.
  mean_max_revisit_min: null # Largest allowed mean maximum revisit time.
  max_revisit_min: null # Largest allowed maximum revisit time.
  least_elevation_deg: null # Minimum worst-case elevation.
  mean_pdop: null # Maximum mean PDOP.
  pdop_availability_pct: null # Minimum PDOP availability.
  mean_latency_min: null # Maximum mean latency.
  max_satellites: 100 # Largest constellation that `size` tries.
  max_planes: null # Largest number of planes that `size` tries.

cost: # Prices whose sum `size` minimizes.
  per_satellite: 1.0 # In any unit.
  per_plane: 0.0 # In the same unit.

maneuver: # For `reconfigure`.
  delta_v_m_s: null # Each satellite's delta-v budget, at most 1,000.
  days: 30.0 # Time from first burn to arrival, from 0.5 to 730.
  failed: null # Satellites to leave out, also in `evaluate`. Named as in fleet.select.
  fixed: null # Working satellites that cannot maneuver. Named as in fleet.select.
  max_height_change_km: 0.0 # Largest difference between final and original altitude. Null allows any.
  min_perigee_km: 300.0 # Minimum perigee altitude during a transfer or deployment.

trade: # For `trade`.
  between: [coverage_pct, mean_max_revisit_min] # The two metrics of the Pareto front.
  designs: 20 # Maximum number of designs on the Pareto front.

method: # The optimization method.
  name: search # Set by the config group.
  _target_: null # Import path of your own method.
  starts: [given, walker, random, cover] # Kinds of initial design for the search.
  effort: 1.0 # Scales the search, and every method's pattern scan.
  recipe: null # The search's stages: thorough, lifetime, worst_case, cover, large_fleet or a list. Null chooses by problem.
  evaluations: 4050 # Number of evaluations for a gradient-free method or your own.

descent: # For method=gradient.
  learning_rate: 0.01 # Unless optimizer.lr is set.
  weight_decay: 0.0 # Unless optimizer.weight_decay is set.
  random_rotation: false # Rotate the Earth randomly, as the paper does.
  jitter: true # Vary the time grid at each step.

optimizer: {} # The optimizer's _target_ and arguments.
scheduler: {} # The learning rate scheduler's _target_ and arguments.
callbacks: {} # Lightning callbacks by name, each with _target_ and arguments.

trainer: # Devices and Lightning's Trainer.
  accelerator: auto # auto, cpu or cuda.
  devices: 1 # More than one enables DDP.
  threads: null # CPU threads. Null uses every core.
  checkpoint_steps: 100 # Steps between checkpoints.
  epoch_steps: 50 # Steps between validations for a callback or scheduler.
  gradient_clip_val: null # Clipping threshold. Null disables clipping.
  gradient_clip_algorithm: norm # Clip by norm or value.
  max_minutes: null # Time limit of the optimization, which then returns its design so far.
  detect_anomaly: false # Have PyTorch locate a NaN.

logger: # The history, and Weights & Biases (W&B).
  name: csv # Set by the config group.
  every_steps: 10 # Steps between history rows.
  project: orbitune # W&B project.
  entity: null # W&B user or team.
  group: null # W&B group. Null is the sweep folder's name.
  offline: false # Keep the W&B run on disk for `wandb sync`.

hydra:
  output_subdir: null # settings.json is the record; Hydra would overwrite its own on a resume
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  help:
    template: |
      Usage: orbitune ${hydra.job.name} [group=option ...] [key=value ...] [-m] [--cfg job] [--config-dir DIR]

      hydra.run.dir=DIR names the run folder, and --cfg job shows a command's settings without running it.
      --hydra-help lists Hydra's own flags.

      Config groups:
      $APP_CONFIG_GROUPS
      Keys and their defaults:
