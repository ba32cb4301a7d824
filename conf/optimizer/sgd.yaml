# Plain gradient descent with momentum. Unlike the others, its steps grow with the loss's weights.
_target_: torch.optim.SGD
lr: null # null is descent.learning_rate, or the search's own
momentum: 0.9
