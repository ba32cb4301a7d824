"""The run folder, experiment tracking and devices."""
