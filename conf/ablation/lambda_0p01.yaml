# @package _global_
# Row (c) of the ablation table.
name: lambda_0p01
objective:
  revisit_weight: 0.01
