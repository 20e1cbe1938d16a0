"""The earlier algorithms that the paper builds on or is measured against."""
