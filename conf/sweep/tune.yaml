# @package _global_
# Optuna tunes the temperatures and learning rate. Needs orbitune[tune].
defaults:
  - override /experiment: walker_recovery
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 30
    n_jobs: 2 # jobs that are proposed at a time; a launcher runs at most this many in parallel
    sampler:
      seed: 0 # the same command proposes the same jobs, so a stopped sweep can resume
    params:
      objective.tau_revisit_deg: tag(log, interval(0.5, 5.0))
      objective.beta_min: tag(log, interval(1.0, 100.0))
      descent.learning_rate: tag(log, interval(0.003, 0.1))
