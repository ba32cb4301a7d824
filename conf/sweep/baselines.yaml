# @package _global_
# Gradient descent beside the three baselines, five seeds each.
defaults:
  - override /experiment: walker_recovery

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: gradient,sa,ga,de
      seed: range(1,6)
