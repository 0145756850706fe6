"""The reduction of a derived scheme, by shifts of its lattice that act as flows."""
