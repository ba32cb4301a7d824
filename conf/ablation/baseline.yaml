# @package _global_
# The paper's defaults.
# The other rows of its ablation table are compared with this one.
name: baseline
objective:
  revisit_weight: 0.1
