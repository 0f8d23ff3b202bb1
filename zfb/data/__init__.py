"""Life-test and group data, and the file reader."""
