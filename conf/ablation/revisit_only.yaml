# @package _global_
# No coverage term.
# Row (a) of the paper's ablation table.
name: revisit_only
objective:
  coverage_weight: 0.0
