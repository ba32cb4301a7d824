# Halve the rate when the validation loss stalls.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
monitor: val_loss
factor: 0.5
patience: 2
threshold_mode: abs # the loss may be negative
