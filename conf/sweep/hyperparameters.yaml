# @package _global_
# A grid of temperatures and learning rates.
defaults:
  - override /experiment: walker_recovery

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      objective.tau_revisit_deg: 1,2,3
      objective.beta_min: 3,10,30
      descent.learning_rate: 0.01,0.03
