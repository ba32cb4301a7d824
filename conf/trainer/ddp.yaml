# One problem on several GPUs or CPU processes, each with a share of the targets.
devices: 2
