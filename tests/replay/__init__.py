"""The replay check: two builds of gnnc get the same commands, and must give the same outputs."""
