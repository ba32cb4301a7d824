"""The LightningModule, its reparameterized elements and its callbacks."""
