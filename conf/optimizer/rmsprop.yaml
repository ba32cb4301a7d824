# RMSprop without momentum.
_target_: torch.optim.RMSprop
lr: null # null is descent.learning_rate, or the search's own
