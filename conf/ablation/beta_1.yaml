# @package _global_
# Row (d) of the ablation table.
name: beta_1
objective:
  beta_min: 1.0
