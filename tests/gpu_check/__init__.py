"""The GPU check: one archive that tests and times gnnc on a machine with only a GPU and Python."""
