# nevergrad's TwoPointsDE; needs the extra orbitune[de].
name: de
