# @package _global_
# gradient, sa, ga and de, five seeds each.
defaults:
  - override /experiment: walker_recovery

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: gradient,sa,ga,de
      seed: range(1,6)
