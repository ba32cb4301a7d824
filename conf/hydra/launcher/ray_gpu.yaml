# As ray_cpu, with one GPU a job.
defaults:
  - ray_cpu

ray:
  remote:
    num_gpus: 1
