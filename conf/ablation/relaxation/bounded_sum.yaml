# @package _global_
# A sum cut at 1 in place of the noisy OR.
name: bounded_sum
relaxations:
  union: bounded_sum
