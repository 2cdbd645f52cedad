"""How a decision is made: the records it reads, its turn, its gates and its answer."""
