# Differential evolution (nevergrad's TwoPointsDE). Needs orbitune[de].
name: de
