# A SLURM job array, four cores a job. Needs the extra orbitune[slurm], and a folder that all nodes share.
defaults:
  - submitit_slurm

cpus_per_task: 4
mem_gb: 8
timeout_min: 60
max_num_timeout: 10 # a job that runs out of time is requeued, and goes on from its checkpoint
setup:
  - export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
