# Always a GPU; waits for one.
accelerator: cuda
