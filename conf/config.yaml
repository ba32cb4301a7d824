# Every key and its default. A group's option, or an experiment, holds only its differences.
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
  - sweep: null # a ready grid of jobs
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: design # of the run, in reports and W&B
seed: 0
steps: null # gradient steps; null is 1000 for method=gradient, and follows method.effort for search
resume: null # a run's folder to continue
design: null # a run's folder or a fleet file: what evaluate measures, and where optimize starts
earth: wgs84 # or sphere
report: true
czml: false
access_intervals: false

# For each element a number fixes it, [low,high] frees it, and `start` holds its starting values.
constellation:
  planes: 6
  per_plane: 4
  plane_sizes: null # each plane's satellites, in place of the two above
  altitude_km: null # 550
  eccentricity: null # 0.001
  perigee_km: null # with excess_km or max_apogee_km, in place of the two above
  excess_km: null # apogee less perigee
  max_apogee_km: null
  inclination_deg: null # 60
  raan_deg: null # [0,360]
  arg_perigee_deg: null # 0, or [0,360] for eccentric orbits
  mean_anomaly_deg: null # [0,360]
  sun_synchronous: false # sets the inclination
  node_local_time_h: null # of the ascending node, in place of raan_deg
  repeat_orbits: null # in repeat_days; sets the altitude
  repeat_days: 1
  init: null # walker, random or given; null is given if `start` has angles, else walker
  pattern: delta # or star
  phasing: null # Walker's F; null is 1
  start: # one value, one for each plane, or one for each satellite
    altitude_km: null
    perigee_km: null
    excess_km: null
    eccentricity: null
    inclination_deg: null
    raan_deg: null
    node_local_time_h: null
    arg_perigee_deg: null
    mean_anomaly_deg: null
  share: # satellite, plane or fleet; auto is fleet for a lifetime or several windows, else plane
    altitude_km: auto
    perigee_km: auto
    excess_km: auto
    eccentricity: auto
    inclination_deg: auto
    raan_deg: plane
    node_local_time_h: plane
    arg_perigee_deg: plane
    mean_anomaly_deg: satellite
  groups: {} # by name: the keys above that differ, and any of sensor, launch and spacecraft

fleet: # satellites that exist, and stay as they are
  file: null
  select: null # catalogue numbers, or names with *
  ignore: null # columns to leave unread
  station_keeping: true # over the mission's life; false leaves them to drag, the Moon and the Sun

targets:
  kind: global # set by targets=global, europe, region or points
  name: null # countries or continents; implies targets=region
  file: null # GeoJSON, KML, KMZ, Shapefile, GeoPackage or WKT; points: also CSV, xlsx or JSON
  sites: null # points, in place of a file: [[name,lat_deg,lon_deg], ...]
  count: null # points spread over the globe or the region
  latitude_deg: null # global: [south,north]; null is [-70,70]
  weight: null # a column of sites, or a property of polygons
  lat: null # points: this and the next name columns
  lon: null
  sheet: null
  layer: null # of a GeoPackage, or of a zip with several Shapefiles
  encoding: null
  decimal: null
  ignore: null # columns or properties to leave unread
  axis_order: null # lon_lat or lat_lon, for a GIS file or columns x and y

sensor:
  min_elevation_deg: 10.0
  min_off_nadir_deg: null
  max_off_nadir_deg: null
  incidence_deg: null # [low,high], in place of the two above
  look_side: both # or left or right of the direction of flight
  swath_km: null
  max_range_km: null # of the line of sight
  min_duration_s: null # a shorter pass does not count
  min_sun_elevation_deg: null
  horizon_deg: null # [[azimuth,elevation], ...], for sites without their own
  squint: false # true lets incidence_deg and look_side hold ahead and behind, and not only at broadside
  fold: 1 # satellites in view at once
  planes: [] # for each plane, the limits that differ

launch: # the satellites are released together, at their own inclination
  altitude_km: null # of a circular orbit; turns on the figures for deployment
  delta_v_m_s: null # what each may spend to reach its station; null is the change of height alone
  day: 0.0 # of the release, from window.start

spacecraft: # the first two turn on the figures for drag
  mass_kg: null
  area_m2: null
  drag_coefficient: 2.2
  isp_s: null # turns on the propellant

environment: # the Sun's activity, held constant
  f107: 150.0
  ap: 15.0

window:
  start: null # UTC; null is 2024-01-01, or the fleet's newest epoch
  hours: 24.0
  lifetime_days: null # 0 is these windows alone; null is 365 for the search with offsets_days [0], else 0
  starts_on_station: false # true takes a launch's deployment to be over before the life begins
  test_days: null # a sample of so many; null is the whole timeline where that is needed, else enough days
  samples: null # null is 240 a day; the search chooses its own
  offsets_days: [0.0] # a window starts at each

objective:
  coverage_weight: 1.0
  revisit_weight: 0.1 # the paper's lambda, per minute
  over_targets: mean # or max
  elevation_weight: 0.0 # per degree of the least elevation
  pdop_weight: 0.0
  pdop_limit: 6.0 # up to which a fix counts as available
  latency_weight: 0.0 # per minute
  wait_weight: 0.0 # per minute of the wait's 95th percentile
  required_gap_weight: 0.0 # per minute beyond the required gap
  required_gap_min: null # for sites without their own
  tau_coverage_deg: null # null is 2, 2 and 10 for these three; the search chooses its own
  tau_revisit_deg: null
  beta_min: null
  backend: auto # fused, chunked or dense
  interpolate: true # false runs dsgp4 at every sample

extra_objectives: {} # by name: each has targets, a sensor and weights

extra_metrics: [] # to verify as well: least_elevation, pdop, latency, one_lost, eclipse, wait, required_gap, radiation

downlink: # ground stations for the latency, given as targets=points takes sites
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
  min_elevation_deg: 10.0

penalties:
  dropoff_altitude_km: null
  dropoff_inclination_deg: null
  delta_v_weight: 0.0 # per km/s
  min_distance_km: null # null is 10 for the search, size, trade and reconfigure, else 0, which is none

terms: {} # your own, by name: each has a _target_, a weight and its arguments

relaxations: # each may also be {_target_: a function of your own}
  visibility: sigmoid # or ramp
  union: noisy_or # or bounded_sum
  gaps: leaky
  maximum: logsumexp # p_norm or boltzmann

require: # limits on these, or on any other metric by its name
  coverage_pct: null
  mean_max_revisit_min: null
  max_revisit_min: null
  least_elevation_deg: null
  mean_pdop: null
  pdop_availability_pct: null
  mean_latency_min: null
  max_satellites: 100 # this and the next are for `orbitune size`
  max_planes: null

cost: # which `orbitune size` minimizes
  per_satellite: 1.0
  per_plane: 0.0

maneuver: # for `orbitune reconfigure`
  delta_v_m_s: null # each satellite's budget
  days: 30.0 # from the first burn to the arrival
  failed: null # satellites that are left out: catalogue numbers, or names with *
  fixed: null # likewise, those that serve but cannot burn
  max_height_change_km: 0.0 # of the final orbit; 0 brings each satellite back to its own height, and null is any
  min_perigee_km: 300.0 # no burn takes a satellite lower

trade: # for `orbitune trade`
  between: [coverage_pct, mean_max_revisit_min] # two metrics, by their names in result.json
  designs: 20 # the most on the front

method:
  name: search # set by method=search, gradient, sa, ga, de or cma
  _target_: null # a function of your own, in place of those
  starts: [given, walker, random] # search
  effort: 1.0 # search
  evaluations: 4050 # sa, ga, de, cma and your own

descent: # method=gradient
  learning_rate: 0.01
  weight_decay: 0.0
  random_rotation: false
  jitter: true

optimizer: {} # a _target_ and its arguments, set by optimizer=adamw, sgd, ...
scheduler: {} # likewise, for the learning rate
callbacks: {} # by name: each has a _target_ and its arguments

trainer:
  accelerator: auto # cpu or cuda
  devices: 1 # more is DDP
  threads: null # null is every core
  checkpoint_steps: 100
  epoch_steps: 50 # between validations, which run only for a callback or a scheduler
  gradient_clip_val: null
  gradient_clip_algorithm: norm # or value
  max_minutes: null # of training, after which the run ends with the design so far
  detect_anomaly: false

logger:
  name: csv # set by logger=csv or wandb
  every_steps: 10
  project: orbitune
  entity: null
  group: null # null is the sweep's folder name
  offline: false

hydra:
  output_subdir: null # settings.json is the record; Hydra would overwrite its own on a resume
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  help:
    template: |
      Usage: orbitune ${hydra.job.name} [group=option ...] [key=value ...] [-m] [--cfg job] [--config-dir DIR]

      Groups:
      $APP_CONFIG_GROUPS
      Keys:
      $CONFIG
      hydra.run.dir=DIR names the run's folder. --hydra-help lists Hydra's own flags.
