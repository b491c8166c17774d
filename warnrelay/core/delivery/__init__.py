"""Which events are in force, and what each sink is owed."""
