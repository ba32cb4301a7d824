# The paper's 2,592-point grid, or targets.count equal-area points.
kind: global
