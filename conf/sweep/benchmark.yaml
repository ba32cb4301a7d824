# @package _global_
# Seven problems, four methods, five seeds. Needs orbitune[cma].
defaults:
  - override /descent: paper # so method=gradient is the paper's recipe

# The defaults of these three depend on the method or on its design, so they are set for all alike.
window:
  lifetime_days: 365
  test_days: 32
penalties:
  min_distance_km: 0 # checking it would take most of the time of a gradient-free method

# The effort of each method. method=gradient takes its 1,000 steps.
method:
  effort: 1.0 # search
  evaluations: 4050 # cma, ga, and a method of your own

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: benchmark/europe,benchmark/indonesia,benchmark/eccentric,benchmark/ports,benchmark/argentina,benchmark/required,benchmark/groups
      method: search,gradient,cma,ga
      seed: range(1,6)
