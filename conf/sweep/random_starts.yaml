# @package _global_
# Ten random initial designs: the paper's row (e).
defaults:
  - override /experiment: walker_recovery

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      constellation.init: random
      seed: range(1,11)
