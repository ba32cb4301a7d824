# @package _global_
# Row (c) of the ablation table.
name: lambda_1
objective:
  revisit_weight: 1.0
