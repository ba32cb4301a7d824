"""Finding a design: the LightningModule, the search, the baseline patterns and the gradient-free methods.

To follow one gradient step, begin with `module.py`. To follow a whole run, begin with `methods.py`.
"""
