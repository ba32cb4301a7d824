# @package _global_
# Row (b) of the ablation table.
name: tau_1_3
objective:
  tau_coverage_deg: 1.0
  tau_revisit_deg: 3.0
