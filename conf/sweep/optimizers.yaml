# @package _global_
# Each optimizer, with and without cosine decay.
defaults:
  - override /experiment: walker_recovery

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      optimizer: adamw,nadam,rmsprop,sgd
      scheduler: none,cosine
