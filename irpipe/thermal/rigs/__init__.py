"""The equations of the other rigs: thermal store, shell-and-tube and evaporator."""
