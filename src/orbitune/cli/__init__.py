"""The `orbitune` command. It is the only package that knows of Hydra's configs; `main.py` is its start."""
