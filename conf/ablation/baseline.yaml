# @package _global_
# The row that the others are compared with.
name: baseline
objective:
  revisit_weight: 0.1
