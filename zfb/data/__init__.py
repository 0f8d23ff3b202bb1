"""Life-test data and counts by group."""
