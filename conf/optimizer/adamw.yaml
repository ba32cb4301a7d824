# The paper's optimizer.
# Its weight decay is descent.weight_decay.
_target_: torch.optim.AdamW
lr: null # null is descent.learning_rate, or the search's own
