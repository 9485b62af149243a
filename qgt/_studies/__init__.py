"""Long work as rounds of tasks, and its kinds: sweeps, plans and the paper."""
