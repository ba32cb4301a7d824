# A SLURM array: four cores, 8 GB and 60 minutes per job. Needs orbitune[slurm].
# All nodes must share the sweep's folder.
defaults:
  - submitit_slurm

cpus_per_task: 4
mem_gb: 8
timeout_min: 60
max_num_timeout: 10 # a job that runs out of time is requeued, and resumes from its checkpoint
setup:
  - export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
