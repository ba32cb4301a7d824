# @package _global_
# The paper's relaxations and four alternatives.
# All run on the same PyTorch back end.
defaults:
  - override /experiment: walker_recovery

objective:
  backend: chunked
targets:
  count: 200 # that back end is far slower than the fused kernel
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      ablation: baseline,relaxation/ramp,relaxation/bounded_sum,relaxation/p_norm,relaxation/boltzmann
