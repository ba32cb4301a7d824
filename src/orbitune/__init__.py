"""Design satellite constellations by gradient descent."""
