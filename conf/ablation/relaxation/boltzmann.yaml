# @package _global_
# Boltzmann's soft maximum in place of LogSumExp.
name: boltzmann
relaxations:
  maximum: boltzmann
