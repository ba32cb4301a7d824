# The paper's weight decay, fixed time grid and random Earth rotation.
# Its tables need these. The decay pulls angles towards zero, which has no physical meaning.
weight_decay: 0.01
random_rotation: true
jitter: false
