# A varying time grid, which the design cannot overfit.
jitter: true
