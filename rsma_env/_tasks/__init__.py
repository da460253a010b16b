"""What an agent sees, what its action means and what it is measured against."""
