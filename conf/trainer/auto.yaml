# A CUDA device if one works, is free and suits the problem; else the CPU.
accelerator: auto
