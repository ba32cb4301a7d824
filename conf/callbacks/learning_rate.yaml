# Adds the learning rate to the history.
learning_rate:
  _target_: lightning.pytorch.callbacks.LearningRateMonitor
