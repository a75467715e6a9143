"""Array types, and the sparse and banded factorisations behind the Newton systems."""
