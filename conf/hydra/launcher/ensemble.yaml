# Seeds share their gradient steps.
# It applies to jobs of method=gradient that differ only in their seed, and runs one process for each device.
_target_: orbitune.cli.ensemble.EnsembleLauncher
devices: null # how many GPUs, or processes without one; null is every GPU, or else every core
