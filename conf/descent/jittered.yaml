# The time grid changes at every step, so the design cannot fit it.
jitter: true
