# Pattern scan, then basin hopping by gradient descent.
name: search
