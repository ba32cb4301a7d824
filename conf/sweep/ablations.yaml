# @package _global_
# The nine ablations: rows (a) to (d) of the paper's table.
defaults:
  - override /experiment: walker_recovery

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      ablation: glob(*)
