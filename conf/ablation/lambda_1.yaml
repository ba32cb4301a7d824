# @package _global_
# Revisit weight 1.
# Row (c) of the paper's ablation table.
name: lambda_1
objective:
  revisit_weight: 1.0
