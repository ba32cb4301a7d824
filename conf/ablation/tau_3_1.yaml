# @package _global_
# Tau of 3° for coverage, 1° for revisit.
# Row (b) of the paper's ablation table.
name: tau_3_1
objective:
  tau_coverage_deg: 3.0
  tau_revisit_deg: 1.0
