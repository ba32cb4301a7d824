"""The paper's search for temperatures under which the soft loss ranks designs as the true one does."""
