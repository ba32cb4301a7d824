# @package _global_
# Each optimizer, with a constant and with a falling learning rate.
defaults:
  - override /experiment: walker_recovery

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      optimizer: adamw,nadam,rmsprop,sgd
      scheduler: none,cosine
