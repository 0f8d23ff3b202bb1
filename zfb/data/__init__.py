"""Life-test and group data, the file reader and the shipped data sets."""
