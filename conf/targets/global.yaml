# The paper's grid of 2,592 points, or targets.count points of equal area.
kind: global
