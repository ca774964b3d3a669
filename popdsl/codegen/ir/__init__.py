"""The intermediate representation: its nodes, the lowering of a Model to it, and its passes."""
