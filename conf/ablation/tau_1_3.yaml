# @package _global_
# Tau of 1° for coverage, 3° for revisit.
# Row (b) of the paper's ablation table.
name: tau_1_3
objective:
  tau_coverage_deg: 1.0
  tau_revisit_deg: 3.0
