"""The paper's experiments, one seeded command each. `docs/paper.md` discusses the results."""
