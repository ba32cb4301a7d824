# Every key, with its default and its description. A group's option or an experiment holds only its differences.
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
seed: 0 # of every random draw
steps: null # gradient steps; null is 1000 for method=gradient, and follows method.effort for the search
resume: null # a run's folder to continue
design: null # a run's folder or a fleet file: what evaluate measures, and where optimize starts
earth: wgs84 # the shape of the Earth: wgs84 or sphere
report: true # write report.html and its plots
czml: false # write the orbits as CZML, for Cesium
access_intervals: false # write every access of a satellite to a target, in access.csv

constellation: # the satellites to design. A number fixes an element, [low,high] frees it, and `start` holds it
  planes: 6 # orbital planes
  per_plane: 4 # satellites in each plane
  plane_sizes: null # the satellites of each plane, in place of planes and per_plane
  altitude_km: null # null is 550
  eccentricity: null # null is 0.001
  perigee_km: null # the perigee's altitude, in place of altitude_km and eccentricity; needs excess_km or max_apogee_km
  excess_km: null # the apogee's altitude less the perigee's
  max_apogee_km: null # a limit on every apogee's altitude
  inclination_deg: null # null is 60
  raan_deg: null # the right ascension of the ascending node; null is [0,360]
  arg_perigee_deg: null # the argument of perigee; null is 0, or [0,360] for eccentric orbits
  mean_anomaly_deg: null # null is [0,360]
  sun_synchronous: false # true sets the inclination from the orbit's size and shape
  node_local_time_h: null # the local time of the ascending node, in place of raan_deg
  repeat_orbits: null # revolutions after which the ground track repeats; sets the altitude
  repeat_days: 1 # the days that those revolutions take
  init: null # the starting angles: walker, random or given; null is given if `start` has angles, else walker
  pattern: delta # the Walker pattern of the start: delta or star
  phasing: null # Walker's F; null is 1
  start: # each element's starting values: one, one for each plane, or one for each satellite
    altitude_km: null
    perigee_km: null
    excess_km: null
    eccentricity: null
    inclination_deg: null
    raan_deg: null
    node_local_time_h: null
    arg_perigee_deg: null
    mean_anomaly_deg: null
  share: # who shares a free element: satellite, plane or fleet; auto is fleet for a life or several windows
    altitude_km: auto
    perigee_km: auto
    excess_km: auto
    eccentricity: auto
    inclination_deg: auto
    raan_deg: plane
    node_local_time_h: plane
    arg_perigee_deg: plane
    mean_anomaly_deg: satellite
  groups: {} # shells or launches by name, each with the keys above that differ, and sensor, launch, spacecraft.
  # For `orbitune size`, a group has its room, max_satellites, and cost.per_satellite, cost.per_plane and cost.launch

fleet: # satellites that exist, and stay as they are
  file: null # one or more files of element sets, or a run's folder
  select: null # the satellites to keep: catalogue numbers, or names with *
  ignore: null # columns to leave unread
  station_keeping: true # over the mission's life; false leaves them to drag, the Moon and the Sun

targets: # what is to be covered
  kind: global # set by targets=global, europe, region or points
  name: null # countries or continents; implies targets=region
  file: null # GeoJSON, KML, KMZ, Shapefile, GeoPackage or WKT; for points, also CSV, xlsx or JSON
  sites: null # points, in place of a file: [[name,lat_deg,lon_deg], ...]
  count: null # how many points to spread over the globe or the region
  latitude_deg: null # [south,north] of the global grid; null is [-70,70]
  weight: null # the column of sites, or the property of polygons, that has their weights
  lat: null # the column of latitudes, where it is not recognized
  lon: null # the column of longitudes, where it is not recognized
  sheet: null # the sheet of an xlsx file
  layer: null # the layer of a GeoPackage, or of a zip with several Shapefiles
  encoding: null # of a text file; null detects it
  decimal: null # the decimal mark, "." or ","; null detects it
  ignore: null # columns or properties to leave unread
  axis_order: null # lon_lat or lat_lon, for a GIS file or columns x and y

sensor: # what counts as access
  min_elevation_deg: 10.0 # the elevation mask
  min_off_nadir_deg: null # hides the ground nearest the nadir
  max_off_nadir_deg: null # the half angle of the sensor's cone
  incidence_deg: null # [low,high] from the target's vertical, in place of the off-nadir angles
  look_side: both # both, or left or right of the direction of flight
  swath_km: null # the width of the footprint, in place of the off-nadir angles
  max_range_km: null # the greatest distance from satellite to target
  min_duration_s: null # a shorter pass does not count
  min_sun_elevation_deg: null # the Sun must be this high at the target
  horizon_deg: null # a mask [[azimuth,elevation], ...] for sites without their own
  squint: false # true lets incidence_deg and look_side hold ahead and behind, and not only at broadside
  fold: 1 # how many satellites must be in view at once
  planes: [] # for each plane, the limits that differ

launch: # the satellites are released together, at their own inclination
  altitude_km: null # of the circular orbit of release; turns on the budgets for deployment
  delta_v_m_s: null # what each may spend to reach its station; null is the change of height alone
  day: 0.0 # of the release, from window.start

spacecraft: # each satellite, for the budgets
  mass_kg: null # at the release; together with area_m2, turns on the budgets for drag
  area_m2: null # the mean area that meets the air
  drag_coefficient: 2.2 # for that area
  isp_s: null # the specific impulse; turns on the budget for propellant

environment: # solar and geomagnetic activity, held constant
  f107: 150.0 # the solar flux at 10.7 cm, in solar flux units
  ap: 15.0 # the geomagnetic index

window: # the time in which a design is measured
  start: null # UTC; null is 2024-01-01, or the fleet's newest epoch
  hours: 24.0 # the length of a window
  lifetime_days: null # the mission's life; 0 is the windows alone; null is 365 for a search with offsets_days [0], else 0
  starts_on_station: false # true takes a launch's deployment to be over before the life begins
  test_days: null # days to draw from the life; null is the whole timeline where that is needed, else enough days
  samples: null # time samples in a window; null is 240 a day, and the search chooses its own
  offsets_days: [0.0] # a window begins at each of these, counted from window.start

objective: # the loss for the main targets
  coverage_weight: 1.0 # of coverage as a fraction
  revisit_weight: 0.1 # per minute of revisit time; the paper's lambda
  over_targets: mean # how the targets' longest gaps are combined: mean or max
  elevation_weight: 0.0 # per degree of the least elevation
  pdop_weight: 0.0 # of the mean position dilution of precision
  pdop_limit: 6.0 # the PDOP up to which a fix counts as available
  latency_weight: 0.0 # per minute of mean latency
  wait_weight: 0.0 # per minute of the response time's 95th percentile
  required_gap_weight: 0.0 # per minute beyond the required gap
  required_gap_min: null # the gap that is required of sites without their own
  tau_coverage_deg: null # the temperature of visibility for coverage; null is 2, and the search chooses its own
  tau_revisit_deg: null # the temperature of visibility for revisit; null is 2, and the search chooses its own
  beta_min: null # the temperature of the longest gap; null is 10, and the search chooses its own
  backend: auto # what computes the relaxed loss: auto, fused, triton, chunked or dense
  interpolate: true # false runs dsgp4 at every sample

extra_objectives: {} # further objectives by name, each with targets, a sensor and weights

extra_metrics: [] # to verify as well: least_elevation, pdop, latency, one_lost, eclipse, wait, required_gap, radiation

downlink: # ground stations for the latency, given as targets=points takes sites
  kind: points # always points
  file: null # a table or a GIS file of stations
  sites: null # in place of a file: [[name,lat_deg,lon_deg], ...]
  lat: null # as targets.lat
  lon: null # as targets.lon
  sheet: null # as targets.sheet
  layer: null # as targets.layer
  encoding: null # as targets.encoding
  decimal: null # as targets.decimal
  ignore: null # as targets.ignore
  axis_order: null # as targets.axis_order
  min_elevation_deg: 10.0 # the mask of stations without their own

penalties: # further terms of the loss
  dropoff_altitude_km: null # the circular orbit from which delta-v is counted, if there is no launch
  dropoff_inclination_deg: null # its inclination; null counts no change of plane
  delta_v_weight: 0.0 # per km/s of the satellites' mean delta-v
  min_distance_km: null # between satellites; null is 10 for the search, size, trade and reconfigure, else 0 (none)

terms: {} # your own terms of the loss by name, each with a _target_, a weight and its arguments

relaxations: # the smooth stand-ins for hard operations; each may also be {_target_: a function of your own}
  visibility: sigmoid # for being in view: sigmoid or ramp
  union: noisy_or # for being seen by any satellite: noisy_or or bounded_sum
  gaps: leaky # for the time since the last access: leaky
  maximum: logsumexp # for the longest gap: logsumexp, p_norm or boltzmann

require: # limits on these metrics, or on any other by its name
  coverage_pct: null # at least
  mean_max_revisit_min: null # at most
  max_revisit_min: null # at most
  least_elevation_deg: null # at least
  mean_pdop: null # at most
  pdop_availability_pct: null # at least
  mean_latency_min: null # at most
  max_satellites: 100 # the largest fleet that `orbitune size` tries
  max_planes: null # the most planes that `orbitune size` tries

cost: # the prices whose sum `orbitune size` minimizes
  per_satellite: 1.0 # in any unit
  per_plane: 0.0 # in the same unit

maneuver: # for `orbitune reconfigure`
  delta_v_m_s: null # each satellite's budget
  days: 30.0 # from the first burn to the arrival
  failed: null # satellites that are left out: catalogue numbers, or names with *
  fixed: null # satellites that serve but cannot burn, named likewise
  max_height_change_km: 0.0 # of the final orbit; 0 brings each satellite back to its own height, and null is any
  min_perigee_km: 300.0 # no burn takes a satellite lower

trade: # for `orbitune trade`
  between: [coverage_pct, mean_max_revisit_min] # two metrics, by their names in result.json
  designs: 20 # the most designs on the front

method: # how a design is sought
  name: search # set by method=search, gradient, sa, ga, de or cma
  _target_: null # a function of your own, in place of those
  starts: [given, walker, random, cover] # the kinds of design that the search starts from
  effort: 1.0 # scales the search, and every method's scan for the baseline patterns
  recipe: null # the search's stages: null suits them to the problem; thorough, lifetime, worst_case, cover, large_fleet, or a list
  evaluations: 4050 # the budget of sa, ga, de, cma or a method of your own

descent: # how method=gradient steps
  learning_rate: 0.01 # unless optimizer.lr is set
  weight_decay: 0.0 # unless optimizer.weight_decay is set
  random_rotation: false # turn the Earth by a random angle, as the paper does
  jitter: true # vary the time grid at each step

optimizer: {} # a _target_ and its arguments, set by optimizer=adamw, sgd, ...
scheduler: {} # a _target_ and its arguments for the learning rate, set by scheduler=cosine or plateau
callbacks: {} # Lightning callbacks by name, each with a _target_ and its arguments

trainer: # where a run is computed, and the options of Lightning's Trainer
  accelerator: auto # auto, cpu or cuda
  devices: 1 # more than one is DDP
  threads: null # null is every core
  checkpoint_steps: 100 # steps between checkpoints
  epoch_steps: 50 # steps between validations, which run only for a callback or a scheduler
  gradient_clip_val: null # null does not clip the gradient
  gradient_clip_algorithm: norm # clip by norm or by value
  max_minutes: null # of training, after which the run ends with the design so far
  detect_anomaly: false # have PyTorch name the operation that gives a NaN

logger: # the history of a run, and Weights & Biases
  name: csv # set by logger=csv or wandb
  every_steps: 10 # steps between rows of the history
  project: orbitune # in W&B
  entity: null # the user or team in W&B
  group: null # in W&B; null is the name of the sweep's folder
  offline: false # keep the W&B run on disk, for `wandb sync`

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
