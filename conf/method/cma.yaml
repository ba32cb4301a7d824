# pycma's CMA-ES, with restarts; needs the extra orbitune[cma].
name: cma
