"""What the tasks that serve any number of users by precoders have in common."""
