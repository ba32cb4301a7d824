"""Loops that numba compiles for the CPU. `relaxed` is the gradient's, and `gaps` is verification's.

Positions are Earth-fixed and in Earth radii, unless a name says otherwise. These words are used throughout:

- A *site* is a place on the ground: a target, or a ground station.
- A *lane* is one of the 32 float32 values of a SIMD vector, whose type is `lanes.Lanes`.
- A *tile* is 32 neighbouring sites, one in each lane, which are computed together.
- A *pair* is a satellite and a time at which it is near enough to a tile to matter.
- The *fold* is the number of satellites that must have access at once for a site to be served.
- A *fleet* is the satellites of one design in one window. These are *moving*, as the optimizer moves them.
  The *fixed* fleet is the satellites that all designs share.

An entry point whose first arguments are `first` and `stride` is meant for `threads.spread`. Indices are cast
to unsigned integers in inner loops, which spares numba's check for a negative index.
"""
