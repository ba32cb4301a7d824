# @package _global_
# Optuna tunes the temperatures and the learning rate for the lowest verified loss.
# Needs the extra orbitune[tune].
defaults:
  - override /experiment: walker_recovery
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 30
    n_jobs: 2 # jobs that are chosen together, and that a launcher may run side by side
    sampler:
      seed: 0 # the same command proposes the same jobs, so a stopped sweep can go on
    params:
      objective.tau_revisit_deg: tag(log, interval(0.5, 5.0))
      objective.beta_min: tag(log, interval(1.0, 100.0))
      descent.learning_rate: tag(log, interval(0.003, 0.1))
