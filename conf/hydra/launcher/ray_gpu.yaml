# As ray_cpu, plus one GPU each.
defaults:
  - ray_cpu

ray:
  remote:
    num_gpus: 1
