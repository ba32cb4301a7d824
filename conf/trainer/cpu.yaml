# Never a GPU.
accelerator: cpu
