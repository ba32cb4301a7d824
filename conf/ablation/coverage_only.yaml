# @package _global_
# Row (a) of the ablation table.
name: coverage_only
objective:
  revisit_weight: 0.0
