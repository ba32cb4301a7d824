# @package _global_
# Beta of 100 min.
# Row (d) of the paper's ablation table.
name: beta_100
objective:
  beta_min: 100.0
