# Cosine decay to 0.
_target_: torch.optim.lr_scheduler.CosineAnnealingLR
T_max: null # null is the number of steps
