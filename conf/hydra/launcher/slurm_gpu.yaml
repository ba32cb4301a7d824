# As slurm_cpu, plus one GPU each.
defaults:
  - slurm_cpu

gpus_per_node: 1
