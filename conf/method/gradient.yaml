# One descent from the initial design.
name: gradient
