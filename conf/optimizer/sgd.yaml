# Gradient descent with momentum.
# Unlike the other optimizers, its steps grow with the weights of the loss.
_target_: torch.optim.SGD
lr: null # null is descent.learning_rate, or the search's own
momentum: 0.9
