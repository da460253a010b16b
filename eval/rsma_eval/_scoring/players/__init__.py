"""Who plays: agents, references and solvers, each as a `Player`."""
