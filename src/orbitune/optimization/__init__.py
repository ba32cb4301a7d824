"""The LightningModule, the search, the baseline patterns and the gradient-free methods."""
