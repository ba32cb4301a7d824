# @package _global_
# Row (e) of the paper's ablation table.
defaults:
  - override /experiment: walker_recovery

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      constellation.init: random
      seed: range(1,11)
