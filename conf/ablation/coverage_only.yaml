# @package _global_
# No revisit term.
# Row (a) of the paper's ablation table.
name: coverage_only
objective:
  revisit_weight: 0.0
