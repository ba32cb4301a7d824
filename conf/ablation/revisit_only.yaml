# @package _global_
# Row (a) of the ablation table.
name: revisit_only
objective:
  coverage_weight: 0.0
