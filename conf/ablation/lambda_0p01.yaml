# @package _global_
# Revisit weight 0.01.
# Row (c) of the paper's ablation table.
name: lambda_0p01
objective:
  revisit_weight: 0.01
