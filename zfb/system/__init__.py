"""The reliability of a system, from the tests of its parts."""
