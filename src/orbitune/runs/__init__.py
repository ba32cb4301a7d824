"""One run, from settings to a result in a folder: the commands, their files, devices and W&B."""
