# @package _global_
# A clamped ramp in place of the sigmoid.
name: ramp
relaxations:
  visibility: ramp
