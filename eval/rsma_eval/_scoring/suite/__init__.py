"""Every task's agents on that task's frozen test set."""
