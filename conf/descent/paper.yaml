# What the paper's tables need. The decay pulls angles towards zero, which has no physical meaning.
weight_decay: 0.01
random_rotation: true
jitter: false
