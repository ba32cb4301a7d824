"""What orbits cost their satellites: deployment, drag, disposal and radiation. This imports no torch."""
