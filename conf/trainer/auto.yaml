# A GPU if free and worthwhile, otherwise the CPU.
accelerator: auto
