"""What training by the gradient is made of: the physics in torch, a task's model and its network."""
