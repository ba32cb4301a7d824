"""The differentiable loss, from the satellites' positions to one number for each design.

A gradient step goes through these modules. Equations are numbered as in the paper (arXiv:2604.19062).

1. `terms` adds up the terms. The paper's own is `metrics.coverage.Coverage` (Eq. 12 and 13).
2. `relaxed_orbits` propagates the designs for a term, and asks a back end for each target's metrics.
3. `backends` has the back ends. The reference applies the next two modules, and a kernel fuses them.
4. `visibility` turns positions into soft access (Eq. 2 and 7).
5. `relaxations` turns that into each target's coverage and revisit time (Eq. 8 to 11).
"""
