# @package _global_
# Beta of 1 min.
# Row (d) of the paper's ablation table.
name: beta_1
objective:
  beta_min: 1.0
