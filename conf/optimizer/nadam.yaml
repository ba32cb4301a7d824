# Adam with Nesterov momentum.
_target_: torch.optim.NAdam
lr: null # null is descent.learning_rate, or the search's own
