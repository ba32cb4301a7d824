# @package _global_
# Row (d) of the ablation table.
name: beta_100
objective:
  beta_min: 100.0
