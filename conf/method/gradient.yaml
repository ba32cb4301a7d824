# One descent from the configured start.
name: gradient
