# @package _global_
# Row (b) of the ablation table.
name: tau_3_1
objective:
  tau_coverage_deg: 3.0
  tau_revisit_deg: 1.0
