# history.csv is written as well.
name: wandb
