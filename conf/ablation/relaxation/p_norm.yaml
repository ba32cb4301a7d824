# @package _global_
# The 8-norm of the gaps in place of LogSumExp.
name: p_norm
relaxations:
  maximum: p_norm
