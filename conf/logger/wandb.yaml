# W&B as well.
name: wandb
