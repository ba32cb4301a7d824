"""The validated settings of a run. `conf/config.yaml` describes each key, and `root.py` is the top level."""
