# Coverage alone.
revisit_weight: 0.0
