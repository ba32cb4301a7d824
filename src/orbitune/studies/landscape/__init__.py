"""The loss over planes in the space of designs, soft beside sampled."""
