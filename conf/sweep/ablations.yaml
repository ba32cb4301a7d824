# @package _global_
# Rows (a) to (d) of the paper's ablation table.
defaults:
  - override /experiment: walker_recovery

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      ablation: glob(*)
