"""The parts of our tasks that belong to agents. A task names its own in `gradient_model`."""
